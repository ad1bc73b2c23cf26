"""The keys of the reinforcement problem."""

from expt.measures.works.sites import WorksKeys
from expt.settings import Positive


class Model(WorksKeys):
    """Explained in conf/cost/reinforcement.yaml."""

    penalty: Positive
    expected_works: Positive
