//! The simulated worker: picks a thread, takes its steps, and moves the clock.

use std::collections::{BTreeMap, VecDeque};

use super::error::Error;
use super::pool::Entries;
use super::report::{Outcome, Report, Run};
use super::script::{Script, Step};
use super::threads::{Id, Serial, Thread, Threads};
use crate::entry::MAX_PRIORITY;
use crate::nanos::Nanos;
use crate::policy::{Policy, Ready, Stop};
use crate::ready_queue::{ReadyQueue, Turn};
use crate::task::Task;

enum Timer<'a> {
    Arrival(&'a Script),
    Wake(Id),
}

#[derive(Default)]
struct Channel {
    messages: u64,
    receivers: VecDeque<Id>,
}

pub(super) struct Worker<'a> {
    queue: &'a mut ReadyQueue<dyn Policy>,
    entries: &'a mut Entries,
    threads: Threads<'a>,
    timers: BTreeMap<Nanos, Vec<Timer<'a>>>,
    channels: BTreeMap<&'static str, Channel>,
    running: Option<Task>,
    /// Whether the policy has said that the running thread should give way.
    displaced: bool,
    spawned: u64,
    started: usize,
    steps: u64,
    max_steps: u64,
    report: Report,
}

impl<'a> Worker<'a> {
    pub fn new(
        queue: &'a mut ReadyQueue<dyn Policy>,
        entries: &'a mut Entries,
        max_steps: u64,
    ) -> Worker<'a> {
        Worker {
            queue,
            entries,
            threads: Threads::default(),
            timers: BTreeMap::new(),
            channels: BTreeMap::new(),
            running: None,
            displaced: false,
            spawned: 0,
            started: 0,
            steps: 0,
            max_steps,
            report: Report::default(),
        }
    }

    pub fn run(mut self, scripts: &'a [Script]) -> Result<Report, Error> {
        for script in scripts {
            self.timers.entry(script.arrival).or_default().push(Timer::Arrival(script));
        }
        loop {
            self.fire_timers()?;
            let policy = self.queue.policy().name();
            self.report.peak_ready = self.report.peak_ready.max(self.queue.len());
            let pick = self.queue.pick();
            match pick.map_err(|fault| Error::Policy { policy, fault: fault.to_string() })? {
                Some(turn) => self.give_turn(turn)?,
                None => match self.next_timer() {
                    Some(time) => self.queue.advance(time),
                    None => break,
                },
            }
        }
        let stuck = self.threads.names();
        if stuck.is_empty() { Ok(self.report) } else { Err(Error::Deadlock(stuck)) }
    }

    fn give_turn(&mut self, Turn { task, slice }: Turn) -> Result<(), Error> {
        let id = self.threads.find(Serial::of(task)).expect("the queue picks only live threads");
        let (start, level) = (self.queue.now(), task.level());
        let thread = &mut self.threads[id];
        let name = thread.script.name.clone();
        thread.longest_wait = thread.longest_wait.max(start - thread.ready_since);
        if thread.started.is_none() {
            thread.started = Some(start);
            self.started += 1;
            self.report.peak_started = self.report.peak_started.max(self.started);
        }

        (self.running, self.displaced) = (Some(task), false);
        let stop = self.execute(id, start + slice)?;
        self.running = None;

        let end = self.queue.now();
        self.report.timeline.push(Run { name, start: start.into(), end: end.into(), level, stop });
        self.threads[id].ready_since = end;
        self.queue.stop(task, end - start, stop);
        if stop == Stop::Exited {
            self.exit(id);
        } else if let Some(other) = self.threads[id].blocked_by {
            self.donate(other);
            if self.threads[other].joiner == Some(id) {
                self.queue.joining(self.threads[other].task);
            }
        }
        Ok(())
    }

    /// Runs the thread until it stops.
    fn execute(&mut self, id: Id, slice_end: Nanos) -> Result<Stop, Error> {
        loop {
            self.steps += 1;
            if self.steps > self.max_steps {
                let policy = self.queue.policy().name();
                return Err(Error::TooLong { policy, steps: self.max_steps });
            }
            let (now, work) = (self.queue.now(), self.threads[id].work);
            if work == Nanos::ZERO && !self.displaced {
                match self.step(id)? {
                    Some(stop) => return Ok(stop),
                    None => continue,
                }
            }
            self.fire_timers()?;
            let slice_left = if self.queue.is_empty() { Nanos::MAX } else { slice_end - now };
            if slice_left == Nanos::ZERO {
                return Ok(Stop::Expired);
            } else if self.displaced {
                return Ok(Stop::Displaced);
            }
            let until_timer = self.next_timer().map_or(Nanos::MAX, |time| time - now);
            let time = work.min(slice_left).min(until_timer);
            self.threads[id].work = work - time;
            self.queue.advance(now + time);
        }
    }

    /// Takes the thread's next step. Returns why it stops, if it does.
    fn step(&mut self, id: Id) -> Result<Option<Stop>, Error> {
        let Some(step) = self.threads[id].advance() else {
            return match self.threads.held_by(id).next() {
                Some(mutex) => Err(self.invalid(id, &format!("exits with {mutex:?} locked"))),
                None => Ok(Some(Stop::Exited)),
            };
        };
        match *step {
            Step::Run(time) => self.threads[id].work = time,
            Step::Repeat(_) => {}
            Step::Yield => return self.fire_timers().map(|()| Some(Stop::Yielded)),
            Step::Sleep(time) => {
                self.timers.entry(self.queue.now() + time).or_default().push(Timer::Wake(id));
                return Ok(Some(Stop::Blocked));
            }
            Step::Spawn(ref child) => {
                let child = self.spawn(child)?;
                self.threads[id].unjoined.push_back(child);
            }
            Step::Detach(ref child) => _ = self.spawn(child)?,
            Step::Join => self.join(id, VecDeque::pop_front)?,
            Step::JoinLatest => self.join(id, VecDeque::pop_back)?,
            Step::Lock(mutex) => self.threads[id].blocked_by = self.threads.lock(id, mutex),
            Step::Unlock(mutex) => self.unlock(id, mutex)?,
            Step::Send(channel) => {
                let channel = self.channels.entry(channel).or_default();
                match channel.receivers.pop_front() {
                    Some(receiver) => self.make_ready(receiver, Ready::Woken),
                    None => channel.messages += 1,
                }
            }
            Step::Receive(channel) => {
                let channel = self.channels.entry(channel).or_default();
                if channel.messages == 0 {
                    channel.receivers.push_back(id);
                    return Ok(Some(Stop::Blocked));
                }
                channel.messages -= 1;
            }
        }
        Ok(self.threads[id].blocked_by.map(|_| Stop::Blocked))
    }

    fn spawn(&mut self, script: &'a Script) -> Result<Serial, Error> {
        let task = Task(self.entries.take());
        self.spawned += 1;
        task.0.reset(script.priority);
        task.0.set_id(self.spawned);
        if let Some(make) = &script.attribute {
            task.0.set_attribute(make());
        }
        let id = self.threads.add(Thread::new(script, task, self.queue.now()));
        if script.priority > MAX_PRIORITY {
            let problem = format!("has priority {}, not 0 to {MAX_PRIORITY}", script.priority);
            return Err(self.invalid(id, &problem));
        }
        self.make_ready(id, Ready::Spawned);
        Ok(Serial::of(task))
    }

    fn join(
        &mut self,
        id: Id,
        choose: fn(&mut VecDeque<Serial>) -> Option<Serial>,
    ) -> Result<(), Error> {
        let Some(child) = choose(&mut self.threads[id].unjoined) else {
            return Err(self.invalid(id, "joins more threads than it has spawned"));
        };
        if let Some(child) = self.threads.find(child) {
            self.threads[child].joiner = Some(id);
            self.threads[id].blocked_by = Some(child);
        }
        Ok(())
    }

    fn unlock(&mut self, id: Id, mutex: &'static str) -> Result<(), Error> {
        if !self.threads.held_by(id).any(|held| held == mutex) {
            return Err(self.invalid(id, &format!("unlocks {mutex:?}, which it does not hold")));
        }
        if let Some(holder) = self.threads.unlock(mutex) {
            let lost_urgency = self.update_urgency(id);
            self.update_urgency(holder);
            self.make_ready(holder, Ready::Woken);
            if lost_urgency {
                self.ask_preemption(Ready::Reprioritized);
            }
        }
        Ok(())
    }

    fn exit(&mut self, id: Id) {
        let thread = self.threads.remove(id);
        let now = self.queue.now();
        self.started -= 1;
        self.entries.recycle(thread.task.0);
        self.report.threads.push(Outcome {
            name: thread.script.name.clone(),
            response: (thread.started.unwrap_or(now) - thread.arrived).into(),
            turnaround: (now - thread.arrived).into(),
            longest_wait: thread.longest_wait.into(),
        });
        if let Some(joiner) = thread.joiner {
            self.make_ready(joiner, Ready::Joined);
        }
    }

    /// Passes urgency along the chain of threads that starts at `id`, as far as it changes any.
    fn donate(&mut self, mut id: Id) {
        while self.update_urgency(id)
            && let Some(next) = self.threads[id].blocked_by
        {
            id = next;
        }
    }

    /// Returns whether the thread's priority or inheritance changed.
    fn update_urgency(&mut self, id: Id) -> bool {
        let (task, (priority, inherits)) = (self.threads[id].task, self.threads.urgency(id));
        let changed = (priority, inherits) != (task.priority(), task.inherits());
        if changed {
            self.queue.reprioritize(task, priority, inherits);
        }
        changed
    }

    fn make_ready(&mut self, id: Id, why: Ready) {
        let thread = &mut self.threads[id];
        thread.blocked_by = None;
        thread.ready_since = self.queue.now();
        self.queue.push(thread.task, why);
        self.ask_preemption(why);
    }

    fn ask_preemption(&mut self, why: Ready) {
        self.displaced |= self.running.is_some_and(|running| self.queue.preempts(running, why));
    }

    fn next_timer(&self) -> Option<Nanos> {
        self.timers.first_key_value().map(|(&time, _)| time)
    }

    fn fire_timers(&mut self) -> Result<(), Error> {
        // The clock never passes a timer, so only those set for this instant can be due.
        for timer in self.timers.remove(&self.queue.now()).unwrap_or_default() {
            match timer {
                Timer::Arrival(script) => _ = self.spawn(script)?,
                Timer::Wake(id) => self.make_ready(id, Ready::Woken),
            }
        }
        Ok(())
    }

    fn invalid(&self, id: Id, problem: &str) -> Error {
        Error::Invalid(format!("thread {:?} {problem}", self.threads[id].script.name))
    }
}
