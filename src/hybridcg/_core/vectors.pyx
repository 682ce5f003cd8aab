from cpython.pycapsule cimport PyCapsule_GetPointer

from hybridcg._core.simd import load

kernels = (<KernelTable*> PyCapsule_GetPointer(load("hybridcg._core.kernels").table, "kernels"))[0]
