"""`local` and `aggregate`: the rounds for sites that have no network."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mixquorum as mq
from tests.engines.examples import is_right, write_csv


@pytest.fixture
def summaries(run, labs):
    paths = [f"summary-{index}.json" for index in range(len(labs))]
    for table, path in zip(labs, paths, strict=True):
        run(f"local {table} -k 2 -o {path}")
    return paths


def replies(run, labs):
    paths = [f"reply-{index}.json" for index in range(len(labs))]
    for table, path in zip(labs, paths, strict=True):
        run(f"local {table} --model model.json -o {path}")
    return paths


def size(*paths):
    return sum(Path(path).stat().st_size for path in paths)


def test_rounds_by_file_end_where_fit_does(run, labs, summaries):
    result = run("aggregate -o model.json", *summaries)
    names, traffic = mq.load("model.json").site_names, [(0, size(*summaries))]
    assert len(set(names)) == len(labs)
    while "Another round" in result.out:
        paths = replies(run, labs)
        traffic.append((len(labs) * size("model.json"), size(*paths)))
        result = run("aggregate --model model.json -o model.json", *paths)
        assert len(traffic) < 30
    assert "converged" in result.out
    run("fit -k 2 -o fitted.json", *labs)
    model = mq.load("model.json")
    assert model.mixture == mq.load("fitted.json").mixture
    assert model.site_names == names
    assert [(r.bytes_sent, r.bytes_received) for r in model.rounds] == traffic


def test_a_sites_own_columns_do_not_change_its_name(run, labs, summaries):
    table = [["note", y, x] for x, y in labs["site-0/data.csv"].tolist()]
    write_csv(Path("site-0/data.csv"), table, ("remark", "y", "x"))
    name = mq.load(summaries[0]).site
    assert run("local site-0/data.csv -k 2 --ignore remark -o s.json --json").json["site"] == name
    run("aggregate -o model.json", *summaries)
    assert run("local site-0/data.csv --model model.json -o r.json --json").json["site"] == name
    run("local site-0/data.csv -k 2 --ignore remark -o s.json --site", "St Mary's")
    assert mq.load("s.json").site == "St Mary's"


def test_bad_files_cost_only_their_senders(run, summaries):
    Path("cut.json").write_bytes(Path(summaries[0]).read_bytes()[:90])
    Path("copy.json").write_bytes(Path(summaries[0]).read_bytes())
    Path("folder").mkdir()
    bad = ["cut.json", "absent.json", "folder"]
    result = run("aggregate -o model.json --json", *bad, *summaries, "copy.json").json
    reasons = {site["site"]: site["reason"] for site in result["sites"] if site["reason"]}
    assert reasons == dict.fromkeys(bad, "unreadable") | {
        mq.load("copy.json").site: "duplicate_site"
    }
    assert is_right(mq.load("model.json"))


def test_a_message_without_a_name_goes_by_its_file(run, summaries):
    for path in summaries:
        mq.save(replace(mq.load(path), site=None), path)
    Path("link.json").symlink_to(summaries[0])
    run("aggregate -o model.json", *summaries, "link.json")
    model = mq.load("model.json")
    assert model.site_names == (*summaries, summaries[0])
    assert model.n_distinct_sites == len(summaries)


def test_an_untrusted_model_is_written_and_predict_says_so(run, rows):
    rng = np.random.default_rng(0)
    for site in range(6):
        means = np.array([[0, 0], [50.0 * (site % 3 + 1), 0]]) + rng.normal(0, 0.03, (2, 2))
        mixture = mq.Mixture([0.5, 0.5], mq.Gaussian(means, np.tile(np.eye(2), (2, 1, 1))))
        mq.save(mq.Summary(mixture, 2000), f"s{site}.json")
    result = run("aggregate s*.json -o model.json", status=3)
    assert result.out.startswith("NOT trusted")
    assert result.err.startswith("warning: ")
    assert not mq.load("model.json").trusted
    assert "not trusted" in run("predict model.json data.csv -o labels.csv").err


def test_too_few_usable_files_give_no_model(run, summaries):
    result = run("aggregate -o model.json a.json b.json", summaries[0], status=3)
    assert "Only 1 of 3" in result.err
    assert "no such file" in run("aggregate -o model.json a.json b.json", status=2).err
    assert not Path("model.json").exists()


def test_mixing_up_rounds_is_explained_and_loses_nothing(run, labs, summaries):
    run("aggregate -o model.json", *summaries)
    paths, saved = replies(run, labs), Path("model.json").read_bytes()
    later = "aggregate --model model.json -o model.json"
    assert "local --model" in run(later, *summaries, status=3).err
    assert "--model" in run("aggregate -o model.json", *paths, status=3).err
    assert "leave out" in run(f"{later} --method mr", *paths, status=2).err
    assert "one of the inputs" in run("aggregate *.json -o model.json", status=2).err
    assert "a site's message" in run("aggregate -o", *summaries, status=2).err
    answer = "local site-0/data.csv --model model.json"
    assert "leave out" in run(f"{answer} -k 3 -o r.json", status=2).err
    assert "one of the inputs" in run(f"{answer} -o model.json", status=2).err
    assert Path("model.json").read_bytes() == saved


def test_a_site_with_too_few_rows_is_told(run):
    Path("tiny.csv").write_text("x,y\n1,2\n")
    assert "fewer distinct rows" in run("local tiny.csv -k 2 -o s.json", status=2).err


def test_k_is_chosen_from_the_sites_alternatives(run, labs):
    for index, table in enumerate(labs):
        run(f"local {table} -k auto --max-components 3 -o s{index}.json")
    run("aggregate s?.json -o model.json")
    assert len(json.loads(Path("model.json").read_text())["evidence"]) == 3
    assert mq.load("model.json").mixture.n_components == 2


def test_tables_in_place_of_summaries_get_a_remedy(run, labs):
    assert "`mixquorum fit`" in run("aggregate -o model.json", *labs, status=2).err
