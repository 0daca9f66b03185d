"""The errors and warnings that users see."""


class InputError(ValueError):
    """The data, formula or options cannot be used; the message says where, why and what to do."""


class DataWarning(UserWarning):
    """The data was treated in a way that the user should know of."""


class ConvergenceWarning(UserWarning):
    """A fit has not converged, so its figures are not yet reliable."""
