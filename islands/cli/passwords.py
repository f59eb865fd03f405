"""Keeping the passwords of URIs from Hydra, which prints and saves all that it is given."""

from omegaconf import OmegaConf

from islands.reporting.store import CREDENTIALS

_RESOLVER = "credentials"
_kept: list[str] = []


def begin(reveal: bool = True) -> None:
    """Forget earlier passwords. Unless ``reveal``, a hidden one resolves to stars."""
    kept = _kept
    kept.clear()
    # Hydra's launchers send the resolvers to their workers, and with this one its list.
    OmegaConf.register_new_resolver(
        _RESOLVER, lambda number: kept[number] if reveal else "***", replace=True
    )


def hidden(text: str) -> str:
    """``text`` with an interpolation in the place of each URI's user and password."""

    def stand_in(credentials: str) -> str:
        if "${" in credentials:  # such as ${oc.env:PASSWORD}, which is saved as it stands
            return credentials
        if credentials not in _kept:
            _kept.append(credentials)
        return f"${{{_RESOLVER}:{_kept.index(credentials)}}}"

    return CREDENTIALS.sub(lambda found: f"{stand_in(found[1])}@", text)
