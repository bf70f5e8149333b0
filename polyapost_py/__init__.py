from .errors import *
from .r.seed import set_seed
from .r.urn import polyap, wtpolyap
from .sampling.rstream import RStream
from .sampling.counts import polya_counts
from .sampling.dirichlet import constrained_dirichlet
