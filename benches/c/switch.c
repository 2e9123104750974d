/* Round trips to a second stack through the C library. Each function returns how many the other
 * side counted. Neither is reentrant. */

#include <setjmp.h>
#include <stdint.h>
#include <ucontext.h>

static char stack[64 * 1024];
static ucontext_t caller, callee;
static jmp_buf caller_jump, callee_jump;
static volatile uint64_t visits;

static void prepare(void (*body)(void)) {
    visits = 0;
    getcontext(&callee);
    callee.uc_stack.ss_sp = stack;
    callee.uc_stack.ss_size = sizeof stack;
    makecontext(&callee, body, 0);
}

static void swap_back(void) {
    for (;;) {
        visits++;
        swapcontext(&callee, &caller);
    }
}

uint64_t swapcontext_round_trips(uint64_t count) {
    prepare(swap_back);
    while (visits < count)
        swapcontext(&caller, &callee);
    return visits;
}

/* The underscored forms leave the signal mask alone, so they make no system call. */
static void jump_back(void) {
    for (;;) {
        visits++;
        if (!_setjmp(callee_jump))
            _longjmp(caller_jump, 1);
    }
}

uint64_t setjmp_round_trips(uint64_t count) {
    prepare(jump_back);
    if (!_setjmp(caller_jump))
        setcontext(&callee);
    while (visits < count)
        if (!_setjmp(caller_jump))
            _longjmp(callee_jump, 1);
    return visits;
}
