"""The picture that `inversion.start` names."""

import hashlib

import numpy as np

from voidwave.config.text import located
from voidwave.errors import InputError
from voidwave.inversion.pictures import numbers_of, start_of, why_another_part
from voidwave.store.inversion import frame_of_picture, read_inversion
from voidwave.store.specimen import Domain, Frame


def frame_of_start(given: str, ours: Frame | None) -> Frame:
    """Refuse a file that holds no picture, or one of another part than `ours`."""
    try:
        theirs = frame_of_picture(located(given))
    except InputError as error:
        raise InputError(f"inversion.start: {error}") from None
    if ours and (why := why_another_part(theirs, ours)):
        raise InputError(
            f"inversion.start: {given} is of another part: {why}. Name a picture of this one."
        )
    return theirs


def read_start(given: str, domain: Domain) -> np.ndarray:
    """Return it on the domain's grid."""
    theirs, name = frame_of_start(given, domain.frame), f"inversion.start: {given}"
    with read_inversion(located(given)) as (raw, _):
        try:
            return start_of(numbers_of(raw[:], name), theirs, domain, name)
        except ValueError as error:
            raise InputError(str(error)) from None


def digest_of(start: np.ndarray | None) -> str:
    """Return what a start adds to the key of all that is kept."""
    return "" if start is None else hashlib.sha256(np.ascontiguousarray(start).data).hexdigest()
