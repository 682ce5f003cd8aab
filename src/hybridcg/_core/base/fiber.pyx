from hybridcg._core.base.workspace cimport Workspace, reserve

cdef extern from *:
    """
    #define STACK_BYTES 131072 /* the core needs a tenth; signal handlers run here too */
    #ifdef _WIN32
    #include <windows.h>
    #define OWN_STACK_BYTES 0
    typedef struct { void *inside, *outside, *data; void (*body)(void*); } Fiber;
    static void WINAPI enter_body(void* fiber) { ((Fiber*) fiber)->body(((Fiber*) fiber)->data); }
    static int prepare(Fiber* fiber, char* stack) {
        fiber->inside = CreateFiberEx(0, STACK_BYTES, FIBER_FLAG_FLOAT_SWITCH, enter_body, fiber);
        return fiber->inside != NULL;
    }
    static void switch_in(Fiber* fiber) {
        BOOL was_fiber = IsThreadAFiber();
        fiber->outside =
            was_fiber ? GetCurrentFiber() : ConvertThreadToFiberEx(NULL, FIBER_FLAG_FLOAT_SWITCH);
        SwitchToFiber(fiber->inside);
        if (!was_fiber) ConvertFiberToThread();
    }
    #define switch_out(fiber) SwitchToFiber((fiber)->outside)
    #define dispose(fiber) DeleteFiber((fiber)->inside)
    #else
    #include <signal.h>
    #include <stdint.h>
    #include <sys/mman.h>
    #include <ucontext.h>
    #include <unistd.h>
    #define PAGE_BYTES ((size_t) sysconf(_SC_PAGESIZE))
    #define OWN_STACK_BYTES (STACK_BYTES + 2 * PAGE_BYTES) /* a guard page, and room to align it */
    /* An overflow then faults, where it would have overwritten another lane's arrays. */
    static char* guard_stack(char* stack) {
        char* guard = stack + PAGE_BYTES - (uintptr_t) stack % PAGE_BYTES;
        return mprotect(guard, PAGE_BYTES, PROT_NONE) == 0 ? guard : NULL;
    }
    #if defined(__x86_64__) && defined(__ELF__) && !defined(__ILP32__) && !HYBRIDCG_CHECKED \\
        && !(defined(__CET__) && __CET__ & 2)
    /* swapcontext makes system calls, which take longer than a small fit's step. A shadow stack
       or a sanitizer would not follow this switch. */
    typedef struct { void *inside, *outside, *guard, *data; void (*body)(void*); } Fiber;
    __attribute__((visibility("hidden"))) void hybridcg_switch(void** from, void* to);
    __attribute__((visibility("hidden"))) void hybridcg_enter(void);
    __asm__(
        ".pushsection .text; hybridcg_switch:"
        "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15;"
        "mov %rsp, (%rdi); mov %rsi, %rsp;"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret;"
        "hybridcg_enter: mov %r14, %rdi; call *%r15; ud2; .popsection");
    static int prepare(Fiber* fiber, char* stack) {
        if ((fiber->guard = guard_stack(stack)) == NULL) return 0;
        /* What the first switch pops: six registers, and where to go on. Stacks begin at unlike
           offsets in their pages, or they would all compete for a few lines of the cache. */
        void** top = (void**) ((char*) fiber->guard + PAGE_BYTES + STACK_BYTES);
        top -= 7 + 8 * ((uintptr_t) fiber->guard / PAGE_BYTES * 7 % 64);
        top[0] = (void*) fiber->body;
        top[1] = fiber->data;
        top[5] = NULL;
        top[6] = (void*) hybridcg_enter;
        fiber->inside = top;
        return 1;
    }
    #define switch_in(fiber) hybridcg_switch(&(fiber)->outside, (fiber)->inside)
    #define switch_out(fiber) hybridcg_switch(&(fiber)->inside, (fiber)->outside)
    #else
    typedef struct { ucontext_t inside, outside; void *guard, *data; void (*body)(void*); } Fiber;
    /* makecontext passes only ints. */
    static void enter_body(unsigned high, unsigned low) {
        Fiber* fiber = (Fiber*) (uintptr_t) ((uint64_t) high << 32 | low);
        fiber->body(fiber->data);
    }
    static int prepare(Fiber* fiber, char* stack) {
        uint64_t address = (uintptr_t) fiber;
        if (getcontext(&fiber->inside) != 0) return 0;
        if ((fiber->guard = guard_stack(stack)) == NULL) return 0;
        fiber->inside.uc_stack.ss_sp = (char*) fiber->guard + PAGE_BYTES;
        fiber->inside.uc_stack.ss_size = STACK_BYTES;
        fiber->inside.uc_link = NULL;
        makecontext(&fiber->inside, (void (*)(void)) enter_body, 2, (unsigned) (address >> 32),
                    (unsigned) address);
        /* AddressSanitizer would read a stack from here. */
        fiber->outside.uc_stack.ss_sp = NULL;
        fiber->outside.uc_stack.ss_size = 0;
        return 1;
    }
    static void switch_in(Fiber* fiber) {
        /* Or the switch would bring back the signal mask of the fiber's last turn. */
        pthread_sigmask(SIG_BLOCK, NULL, &fiber->inside.uc_sigmask);
        swapcontext(&fiber->outside, &fiber->inside);
    }
    #define switch_out(fiber) swapcontext(&(fiber)->inside, &(fiber)->outside)
    #endif
    #define dispose(fiber) mprotect((fiber)->guard, PAGE_BYTES, PROT_READ | PROT_WRITE)
    #endif
    """
    const size_t OWN_STACK_BYTES
    ctypedef struct Fiber:
        Body body
        void* data
    bint prepare(Fiber* fiber, char* stack) noexcept nogil
    void switch_in(Fiber* fiber) noexcept nogil
    void switch_out(Fiber* fiber) noexcept nogil
    void dispose(Fiber* fiber) noexcept nogil


cdef void* open_fiber(Workspace* workspace, Body body, void* data) noexcept nogil:
    cdef Fiber* fiber = <Fiber*> reserve(workspace, 1, sizeof(Fiber))
    cdef char* stack = <char*> reserve(workspace, OWN_STACK_BYTES, 1)
    if workspace.failed:
        return NULL
    fiber.body, fiber.data = body, data
    workspace.failed = not prepare(fiber, stack)
    return NULL if workspace.failed else fiber


cdef void close_fiber(void* fiber) noexcept nogil:
    dispose(<Fiber*> fiber)


cdef void resume_fiber(void* fiber) noexcept nogil:
    switch_in(<Fiber*> fiber)


cdef void pause_fiber(void* fiber) noexcept nogil:
    switch_out(<Fiber*> fiber)
