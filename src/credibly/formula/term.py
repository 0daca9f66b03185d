"""What every term of a design offers."""

from abc import ABC, abstractmethod

from scipy import sparse

from credibly.formula.column_statistics import ColumnStatistics
from credibly.formula.parse import Call
from credibly.formula.source import Source
from credibly.inference.model.latent import Field
from credibly.inference.model.lookup import Lookup
from credibly.inference.model.priors import Hyper, Prior

SIGMA = Hyper("sigma", Prior("half_normal", (1.0,)), 0.3)


class Term(ABC):
    """A block of `size` coefficients, held on a scale that suits the sampler."""

    @property
    @abstractmethod
    def label(self) -> str:
        """The term without its options, as in summaries."""

    @property
    @abstractmethod
    def columns(self) -> list[str]:
        """The columns of the data that it reads."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """Of the quantities that a summary shows."""

    @abstractmethod
    def encode(self, source: Source) -> Lookup: ...

    def reported(self) -> sparse.sparray:
        """The map from the coefficients to the quantities named."""
        return sparse.eye_array(self.size)


class Latent(Term):
    """A term whose coefficients have a Gaussian prior with hyperparameters of its own."""

    @classmethod
    @abstractmethod
    def learn(cls, call: Call, data: ColumnStatistics) -> "Latent": ...

    @classmethod
    def hypers(cls, call: Call) -> tuple[Hyper, ...]:
        """The hyperparameters, with their default priors."""
        return (SIGMA,)

    @abstractmethod
    def field(self, *hypers: Hyper) -> Field:
        """The prior, given `hypers` with the priors that the user chose."""
