from types import SimpleNamespace

import pandas as pd
import pytest

from pmfspark import PmfsparkError
from pmfspark.logs.names import DEFAULT_SETTINGS
from pmfspark.workflows.alert_options import AlertOptions
from tests.logs.helpers import write

LINKS = [("ana", "jump-01"), ("ana", "dc"), ("svc-scan", "10.1.0.7"), ("bo@partner.example", "dc"), ("lab\\cy", "dc")]


def allowed(tmp_path, content, **settings):
    rules = AlertOptions(allow=write(tmp_path, content)).rules(SimpleNamespace(settings=DEFAULT_SETTINGS | settings))
    kept = rules.without(pd.DataFrame(LINKS, columns=["user", "host"]))
    return [link for at, link in enumerate(LINKS) if at not in kept.index]


@pytest.mark.parametrize(
    ("content", "links"),
    [
        ("user,hostname\nCORP\\Ana,JUMP-01.corp.example\n", LINKS[:1]),
        ("Account,Computer,change\n*\\ana,jump*,C-17\n,,C-18\n", LINKS[:1]),
        ("user,note\nsvc-*,the scanner\n", LINKS[2:3]),
        ("user,host\n,10.1.*\n", LINKS[2:3]),
    ],
)
def test_a_rule_means_what_it_says(tmp_path, content, links):
    assert allowed(tmp_path, content) == links


def test_a_rule_can_name_a_domain_where_the_store_keeps_them(tmp_path):
    assert allowed(tmp_path, "user,host\n*@partner.example,\nLAB\\*,\n", drop_domain="false") == LINKS[3:]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("user,host\n*@partner.example,\n", "depends on a domain"),
        ("user,host\nLAB\\*,\n", "depends on a domain"),
        ("user,host\nana,*.lab.example\n", "depends on a domain"),
        ("user,host\n-,dc\n", "names nothing"),
        ("user,box\nana,dc\n", "no rule can depend on 'box'"),
        ("user,host,expires\nana,dc,2026-01-01\n", "no rule can depend on 'expires'"),
        ("user,host,hostname\nana,,dc\n", "both name the host"),
    ],
)
def test_a_rule_that_would_silence_more_or_less_than_it_says_is_refused(tmp_path, content, message):
    with pytest.raises(PmfsparkError, match=message):
        allowed(tmp_path, content)
