import pytest

from cmjax.data import ReadOptions, table_from
from cmjax.data.database import Database
from cmjax.tables.synthesis.related.plan import Request
from cmjax.tables.synthesis.related.planning.planner import make_related_plan
from tests.tables.synthesis.related import shop


@pytest.fixture(scope="package")
def real():
    return shop.frames()


@pytest.fixture
def planned():
    def plan(frames, reading=None, **request):
        database = Database({name: table_from(own) for name, own in frames.items()}, "the tables")
        return make_related_plan(database, reading or ReadOptions(), Request(**request))

    return plan
