"""gdb commands for gt threads, in a live process or a core file. `help gt` lists them.

Every offset comes from the description that debugger.rs builds.
"""

import itertools
import json
import re
import struct

import gdb
import gdb.unwinder

DESCRIPTION = "GT_DEBUGGER_DESCRIPTION_1"
PAGE = 4096
# glibc lists each green stack as a thread too, with an id that the kernel never gives.
KERNEL_IDS = 1 << 22


def read(address, size):
    return bytes(gdb.selected_inferior().read_memory(address, size))


def word(address):
    return struct.unpack("Q", read(address, 8))[0]


def c_string(address):
    text = b""
    while b"\0" not in text:
        at = address + len(text)
        text += read(at, PAGE - at % PAGE)
    return text.partition(b"\0")[0].decode(errors="replace")


def description_addresses():
    """Where each copy of gt keeps the address of its description."""
    listing = gdb.execute("info variables -q " + DESCRIPTION, to_string=True)
    found = {int(address, 16) for address in re.findall(r"^0x([0-9a-f]+) ", listing, re.M)}
    # A symbol that has debug information is listed without its address.
    for name in set(re.findall(r"[\w:]*::" + DESCRIPTION, listing)):
        symbols = [*gdb.lookup_static_symbols(name), gdb.lookup_global_symbol(name)]
        found.update(int(symbol.value().address) for symbol in symbols if symbol)
    return sorted(found)


class Thread:
    """A live gt thread, from the bytes of its record."""

    def __init__(self, layout, record):
        self.layout, self.record = layout, record
        self.id, self.context = self.field("id"), self.field("context")

    def field(self, name, kind="Q"):
        return struct.unpack_from(kind, self.record, self.layout[name])[0]

    def in_context(self, name):
        return word(self.context + self.layout["contexts"][name])

    def is_live(self):
        life = self.field("life")
        is_used = life >= self.layout["life_reference"]
        return is_used and not life & self.layout["life_finished"] and self.field("is_scheduled", "B")

    def label(self):
        if not self.field("is_named", "B"):
            return f"thread {self.id}"
        address, length = struct.unpack_from("QQ", self.record, self.layout["name"])
        name = read(address + self.layout["name_text"], length) if length else b""
        name = name.decode(errors="replace")
        escaped = (c if c.isprintable() and c not in '"\\' else json.dumps(c)[1:-1] for c in name)
        return f'thread {self.id} "{"".join(escaped)}"'

    def os_thread(self, stack_pointers):
        """The OS thread that has this thread's registers, if one has."""
        if not self.context:
            return None
        if os_context := self.in_context("os"):
            tid = struct.unpack("i", read(os_context + self.layout["contexts"]["os_tid"], 4))[0]
            return next((thread for thread, _ in stack_pointers if thread.ptid[1] == tid), None)
        bottom, top = self.in_context("bottom"), self.in_context("top")
        # After an overflow the stack pointer is in the guard.
        return next((thread for thread, sp in stack_pointers if bottom - PAGE <= sp <= top), None)

    def saved_registers(self):
        """The program counter, stack pointer and frame pointer of a suspended thread."""
        offsets = struct.unpack("3q", read(self.layout["contexts"]["saved_registers"], 24))
        resume = self.in_context("resume")
        return [word(resume + offset) if offset else resume for offset in offsets]

    def describe(self, stack_pointers):
        os_thread = self.os_thread(stack_pointers)
        if self.field("park", "B") == self.layout["parked"]:
            state = "blocked on " + self.layout["wait_kinds"][self.field("wait_kind", "B")]
        elif not self.context:
            state = "not started"
        elif self.in_context("os"):
            state = "ready or running"
        else:
            state = "running" if os_thread else "ready"
        if os_thread:
            state += f", on gdb's thread {os_thread.num}"
        site = self.field("spawn_site")
        file = c_string(word(site + self.layout["site_file"]))
        line = struct.unpack("I", read(site + self.layout["site_line"], 4))[0]
        return f"{self.label()}: {state}; spawned at {file}:{line}"


def all_threads():
    addresses = description_addresses()
    if not addresses:
        raise gdb.GdbError("This program has no gt runtime, or its symbols are stripped.")
    if gdb.selected_thread() is None:
        raise gdb.GdbError("The program is not running.")
    threads = []
    for layout in [json.loads(c_string(text)) for text in map(word, addresses) if text]:
        chunk, size = word(layout["first_chunk"]), layout["record_size"]
        while chunk:
            first, count = struct.unpack("QQ", read(chunk + layout["chunk_records"], 16))
            records = read(first, count * size)
            threads += (Thread(layout, records[at : at + size]) for at in range(0, len(records), size))
            chunk = word(chunk + layout["next_chunk"])
    return sorted(filter(Thread.is_live, threads), key=lambda thread: thread.id)


class KeptSelection:
    """Selects again, at the end, the OS thread and the frame that the user had."""

    def __enter__(self):
        self.thread, self.level = gdb.selected_thread(), gdb.selected_frame().level()

    def __exit__(self, *_):
        self.thread.switch()
        next(itertools.islice(frames(), self.level, None), gdb.newest_frame()).select()


def frames():
    frame = gdb.newest_frame()
    while frame is not None:
        yield frame
        frame = frame.older()


def stack_pointers():
    """Each OS thread's stack pointer, and those that signals interrupted, for an alternate stack."""
    found = []
    for thread in gdb.selected_inferior().threads():
        if thread.ptid[1] >= KERNEL_IDS:
            continue
        try:
            thread.switch()
            is_interrupted = True
            for frame in itertools.islice(frames(), 32):
                if is_interrupted:
                    found.append((thread, int(frame.read_register("sp"))))
                is_interrupted = frame.type() == gdb.SIGTRAMP_FRAME
        except gdb.error:
            pass
    return found


class FrameId:
    def __init__(self, sp, pc):
        self.sp, self.pc = sp, pc


class Graft(gdb.unwinder.Unwinder):
    """Makes a suspended thread the caller of the innermost frame, and hides that frame.

    Setting the registers would do in a live process, but a core file's cannot be set.
    """

    def __init__(self):
        super().__init__("gt")
        self.priority, self.registers, self.level = 1000, None, None

    def __call__(self, pending):
        if self.registers is None or self.level not in (None, pending.level()):
            return None
        self.level = pending.level()
        names = ["rip", "rsp", "rbp"] if "86" in pending.architecture().name() else ["pc", "sp", "x29"]
        value = lambda number, name: gdb.Value(number).cast(pending.read_register(name).type)
        # Lower than every frame of the thread, or gdb would take the stack for corrupt.
        frame = FrameId(value(self.registers[1] - 8, names[1]), value(0, names[0]))
        caller = pending.create_unwind_info(frame)
        for name, number in zip(names, self.registers):
            caller.add_saved_register(name, value(number, name))
        return caller

    def filter(self, frames):
        return (frame for frame in frames if frame.inferior_frame().level() > self.level)

    def run(self, registers, command):
        self.registers, self.level = registers, None
        gdb.frame_filters[self.name] = self
        try:
            gdb.invalidate_cached_frames()
            gdb.newest_frame().older()
            next(frame for frame in frames() if frame.level() > self.level).select()
            gdb.execute(command)
        finally:
            self.registers = None
            del gdb.frame_filters[self.name]
            gdb.invalidate_cached_frames()


GRAFT = Graft()


def apply(which, command):
    threads = all_threads()
    if which != "all":
        threads = [thread for thread in threads if str(thread.id) == which]
        if not threads:
            raise gdb.GdbError(f"No gt thread has the id `{which}`. `gt threads` lists them.")
    with KeptSelection():
        pointers = stack_pointers()
        for thread in threads:
            print(thread.describe(pointers))
            if os_thread := thread.os_thread(pointers):
                os_thread.switch()
                gdb.execute(command)
            elif not thread.context or thread.in_context("os"):
                continue
            elif thread.in_context("resume"):
                GRAFT.run(thread.saved_registers(), command)
            else:
                print("The core file lacks this stack. `gt gcore` saves one that has it.")


def command(name, prefix=False):
    """Makes a function a command, with its docstring for help."""

    def register(function):
        members = {"__doc__": function.__doc__, "invoke": lambda _, text, __: function(text.strip())}
        type("Command", (gdb.Command,), members)(name, gdb.COMMAND_STACK, gdb.COMPLETE_NONE, prefix)

    return register


@command("gt", prefix=True)
def show_help(_):
    """Look at gt threads."""
    gdb.execute("help gt")


@command("gt threads")
def list_threads(_):
    """List the gt threads."""
    threads = all_threads()
    with KeptSelection():
        pointers = stack_pointers()
    for thread in threads:
        print(thread.describe(pointers))


@command("gt bt")
def backtrace(text):
    """Print a gt thread's backtrace: gt bt ID|all [OPTIONS OF bt]."""
    which, _, options = text.partition(" ")
    apply(which, "backtrace " + options)


@command("gt apply")
def apply_command(text):
    """Run a command that only looks, on a gt thread's stack: gt apply ID|all COMMAND."""
    which, _, rest = text.partition(" ")
    apply(which, rest)


def is_readable(address):
    try:
        return bool(read(address, 1))
    except gdb.MemoryError:
        return False


def segments(core):
    """The offset in an ELF file, the address and the size of each writable segment."""
    table, sections = struct.unpack_from("QQ", header := core.read(64), 32)
    (count,) = struct.unpack_from("H", header, 56)
    if count == 0xFFFF:
        core.seek(sections + 44)
        (count,) = struct.unpack("I", core.read(4))
    core.seek(table)
    for kind, flags, offset, address, _, size, _, _ in struct.iter_unpack("II6Q", core.read(56 * count)):
        if kind == 1 and flags & 2:
            yield offset, address, size


@command("gt gcore")
def gcore(file):
    """Save a core file that has the green stacks: gt gcore FILE.

    gcore gives up on a mapping at the first page that it cannot read, and guards lie within the
    mappings of stacks. This runs gcore, and then fills in the rest."""
    if not file:
        raise gdb.GdbError("Name the file: gt gcore FILE")
    gdb.execute("generate-core-file " + file, to_string=True)
    with open(file, "r+b") as core:
        for offset, address, size in list(segments(core)):
            for start in range(0, size, 16 * PAGE):
                end = min(start + 16 * PAGE, size)
                try:
                    parts = [(start, read(address + start, end - start))]
                except gdb.MemoryError:
                    pages = (at for at in range(start, end, PAGE) if is_readable(address + at))
                    parts = [(at, read(address + at, PAGE)) for at in pages]
                for at, data in parts:
                    if data.count(0) < len(data):
                        core.seek(offset + at)
                        core.write(data)
    print(f"Saved {file}")


gdb.unwinder.register_unwinder(None, GRAFT, replace=True)
