"""Reads the facts out of a change's sentence, which is all that formats up to 4 stored of it."""

import ast
import re
from typing import Any

_MOVE = re.compile(r"The groups were changed\.|(\w+) went from (.+?) to (.+?)\.(?= |$)")


def _count(sentence: str, noun: str) -> int | None:
    """The number that stands before the noun."""
    found = re.search(rf"([0-9][0-9,]*) {noun}", sentence)
    return int(found[1].replace(",", "")) if found else None


def _counts(sentence: str, *nouns: str) -> dict[str, int]:
    return {noun: _count(sentence, noun) or 0 for noun in nouns}


def _value(text: str) -> Any:
    """A number, a list of them, or a word."""
    if text == "none":
        return None
    return text if text.isalpha() else ast.literal_eval(text)


def _of_settings(sentence: str) -> dict[str, Any]:
    sentence, _, previous_result = sentence.partition(" The one before ended thus: ")
    moves = [[name, _value(old), _value(new)] if name else ["groups"] for name, old, new in _MOVE.findall(sentence)]
    return {"moves": moves, "arms_reset": _count(sentence, "arm") or 0, "previous_result": previous_result}


def facts_in(kind: str, sentence: str) -> dict[str, Any]:
    """The changes of format 1 have no figures, and so get no facts."""
    match kind:
        case "created":
            return {"arms": _count(sentence, "arm")}
        case "settings_changed":
            return _of_settings(sentence)
        case "arms_changed" if sentence.startswith("Arms:"):
            counts = _counts(sentence, "added", "updated", "resumed", "retired")
            return {"counts": counts, "reach_reset": _count(sentence, "arm") or 0}
        case "feedback_corrected" | "step_confirmed":
            counts = _counts(sentence, "reward", "state", "activation")
            return {"counts": counts, "by_next_step": "by the next" in sentence}
        case "history_imported":
            return {"rows": _count(sentence, "row"), "new_rows": _count(sentence, "of them new")}
        case "history_withdrawn":
            return {"number": int(re.findall("[0-9]+", sentence)[0]), "rows": _count(sentence, "row")}
    return {}
