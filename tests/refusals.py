"""Tables of calls that must be refused, each with its error and some words of its message."""

import re

import pytest


def refusals(*rows):
    """A test for each row of (call, exception class, words)."""

    @pytest.mark.parametrize(("call", "error", "words"), rows, ids=[row[2] for row in rows])
    def test(call, error, words):
        with pytest.raises(error, match=re.escape(words)):
            call()

    return test
