"""A domain whose sizes are uncertain parameters."""

from sgmpi.base.errors import InputError
from sgmpi.config.formulas import Formulas
from sgmpi.config.schema import Config
from sgmpi.geometry.joining.domain import Domain
from sgmpi.model import geometry_table


class MovingDomain:
    """It has the patches and classes of `nominal` at all values, and moves smoothly with them."""

    def __init__(self, config: Config, nominal: Domain) -> None:
        self._config, self._nominal = config, nominal

    def at(self, formulas: Formulas) -> Domain:
        """`formulas` has the values. Refuses a shape of another kind."""
        domain = geometry_table.build(self._config, formulas)
        if (domain.classes, domain.interfaces) != (self._nominal.classes, self._nominal.interfaces):
            raise InputError("geometry: the shape changes its kind")
        return domain
