# The method for `noisy=True`, local or global. One run of the sampler, the champion, is followed
# into the noise; in a global search, shorter runs from elsewhere challenge it. Its point is
# evaluated afresh now and then, and the mean of those draws is the result: they had no part in
# choosing the point, so luck does not lower it.

from hybridcg._core.base.workspace cimport Workspace
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.search.run cimport Run


cdef void search_in_noise(Run* run, Evaluator* evaluator, Workspace* workspace) noexcept nogil
