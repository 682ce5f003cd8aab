from libc.stdint cimport SIZE_MAX, uintptr_t
from libc.stdlib cimport free, malloc

cdef extern from *:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    /* Without huge pages, faulting in long vectors takes as long as several iterations. */
    static void advise_huge_pages(char* block, size_t size) {
        size_t skipped = 4096 - (uintptr_t) block % 4096;
        if (size >= 4194304) madvise(block + skipped, size - skipped, MADV_HUGEPAGE);
    }
    #else
    #define advise_huge_pages(block, size)
    #endif
    """
    void advise_huge_pages(char* block, size_t size) noexcept nogil
    const bint HYBRIDCG_CHECKED

cdef enum:
    ALIGNMENT = 32


cdef void open_workspace(Workspace* workspace, int64_t n) noexcept nogil:
    # Roomy enough for a whole small solve. Pages that are not touched cost nothing, and malloc
    # keeps one block for the next solve where it would hand many back to the system.
    workspace[0] = Workspace(NULL, min(65536 + 49152 * n, 16777216), NULL, 0, False)


cdef char* add_block(Workspace* workspace, size_t size) noexcept nogil:
    # A checked build has no slack after the array, so that an overrun is caught.
    cdef size_t header = 16 if HYBRIDCG_CHECKED else ALIGNMENT + sizeof(void*)
    cdef char* block = <char*> malloc(header + size)
    if block == NULL:
        workspace.failed = True
        return NULL
    (<void**> block)[0] = workspace.blocks
    workspace.blocks = block
    block += header
    return block if HYBRIDCG_CHECKED else block - <uintptr_t> block % ALIGNMENT


cdef void* reserve(Workspace* workspace, int64_t count, size_t item_size) noexcept nogil:
    if workspace.failed or count < 0 or <double> count * item_size > SIZE_MAX // 2:
        workspace.failed = True
        return NULL
    cdef size_t size = count * item_size
    cdef char* array
    if HYBRIDCG_CHECKED or size > workspace.shared_bytes // 3:
        array = add_block(workspace, size)
        if array != NULL:
            advise_huge_pages(array, size)
        return array
    size += ALIGNMENT - size % ALIGNMENT
    if size > workspace.spare_bytes:
        workspace.spare = add_block(workspace, workspace.shared_bytes)
        workspace.spare_bytes = workspace.shared_bytes
        if workspace.failed:
            return NULL
    workspace.spare += size
    workspace.spare_bytes -= size
    return workspace.spare - size


cdef void release(Workspace* workspace) noexcept nogil:
    cdef void* block
    while workspace.blocks != NULL:
        block = workspace.blocks
        workspace.blocks = (<void**> block)[0]
        free(block)
    workspace.spare_bytes = 0
