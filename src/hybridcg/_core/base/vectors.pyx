from hybridcg._core.base.kernel_table cimport KernelTable

from cpython.pycapsule cimport PyCapsule_GetPointer

from hybridcg._core.base.simd import load

cdef object table = load("hybridcg._core.base.kernels").table
kernels = (<KernelTable*> PyCapsule_GetPointer(table, "kernels"))[0]
