"""Variable labels: the words that a paper uses for a column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping

from ..errors import InputError
from ..io.frames import folded
from ..io.value_labels import VARIABLE_LABELS
from ..results.record import DesignRecord

Labels = Mapping[Hashable, str] | None


def words_of(labels: Labels, from_file: Mapping[str, str] | None = None) -> Callable[[Hashable], str]:
    """Gives the label of a column, or of one of its terms such as "sex = F" or "age (missing)"."""
    if labels is not None and not hasattr(labels, "items"):
        raise InputError("labels must be a dict of columns and their labels, such as {'age': 'Age, years'}.")
    texts = {
        **(from_file or {}),
        **{str(name): str(text) for name, text in ({} if labels is None else labels).items()},
    }

    def label(term: Hashable) -> str:
        term = str(term)
        if term in texts:
            return texts[term]
        owners = [name for name in texts if term.startswith((f"{name} = ", f"{name} (missing)"))]
        name = max(owners, key=len, default=None)
        return term if name is None else texts[name] + term.removeprefix(name)

    return label


class Labeller:
    """The same for a design, whose file may have labels of its own."""

    def __init__(self, design: DesignRecord, labels: Labels) -> None:
        data = design.sample.data
        from_file = {name: text for name, text in data.attrs.get(VARIABLE_LABELS, {}).items() if name in data}
        # A file may give several columns one label, or cut their labels to the same 80 characters.
        uses = Counter(from_file.values())
        self._label = words_of(
            labels,
            {str(name): f"{text} ({name})" if uses[text] > 1 else text for name, text in from_file.items()},
        )
        # One dict may serve several tables, so a name that is like no column here is passed over.
        spelling = {folded(name): name for name in data.columns}
        for name in () if labels is None else labels.keys():
            if name not in data.columns and (meant := spelling.get(folded(name))) is not None:
                raise InputError(f"labels: there is no column {name!r}. Did you mean {meant!r}?")

    def __call__(self, term: Hashable) -> str:
        return self._label(term)
