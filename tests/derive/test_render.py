import pytest
from click.testing import CliRunner

from kershaw.derive.__main__ import main, modules, orders_in
from support import ROOT

GENERATED = ROOT / "generated"


def test_the_checked_in_modules_are_what_derive_writes():
    written = dict(modules(orders_in(GENERATED)))
    assert sorted(path.name for path in GENERATED.glob("*.py")) == sorted(written)
    for name, text in written.items():
        assert (GENERATED / name).read_text().splitlines() == text.splitlines(), "run make derive"


@pytest.mark.parametrize("orders", ["0", "33", "five", "9-3"])
def test_an_order_that_cannot_be_unrolled_is_refused(tmp_path, orders):
    result = CliRunner().invoke(main, [str(tmp_path), orders])
    assert result.exit_code == 2
    assert not list(tmp_path.iterdir())
