# A function that runs on a stack of its own, and can pause in the middle. It is no thread: it runs
# only within `resume`, on the caller's thread, and one that is never resumed just stays paused.

from hybridcg._core.base.workspace cimport Workspace

# Must never return, nor call Python, which watches the depth of its thread's own stack.
ctypedef void (*Body)(void* data) noexcept nogil

# NULL if memory ran out.
cdef void* open_fiber(Workspace* workspace, Body body, void* data) noexcept nogil
# Before its workspace is released.
cdef void close_fiber(void* fiber) noexcept nogil
cdef void resume_fiber(void* fiber) noexcept nogil
# From within it.
cdef void pause_fiber(void* fiber) noexcept nogil
