import json

import pandas as pd
import pytest

import spstay
from spstay.benchmark import paper, run
from spstay.datasets.faults import Dataset, derive
from spstay.datasets.layout import CLEAN, TRUTH_FILE, file_name
from spstay.datasets.town import Town
from spstay.detectors import build
from tests import make


@pytest.fixture
def data(tmp_path):
    fixes, truth = make.town(agents=5)
    (tmp_path / "data").mkdir()
    fixes.to_parquet(tmp_path / "data" / file_name(CLEAN))
    truth.to_parquet(tmp_path / "data" / TRUTH_FILE)
    return tmp_path / "data"


def test_the_papers_settings_suit_their_methods():
    for row in paper.figures().itertuples():
        build(row.method, paper.settings(row.method, Dataset(row.noise_m, row.dropout_level), row.tuned))
    expected = {"radius_m": 100, "lookahead": 2, "max_gap_min": 4320, "min_duration_min": 6}
    assert paper.settings("sspe", Dataset(50, 3)) == expected
    assert len(paper.figures().query("not tuned")) == 144


def test_results_equal_detect_then_evaluate(spark, cli, data, tmp_path):
    out, dataset = tmp_path / "out", Dataset(25, 2)
    code, printed, _ = cli(
        "benchmark", "--data", data, "--methods", "sspe,hmm_gem,hgb", "--noise", 25, "--dropout", 2, "--out", out
    )
    assert code == 0
    assert "paper's" in printed
    assert "other data" in printed
    results = pd.read_csv(out / "results.csv").set_index("method")

    town, truth = Town(agents=5, days=3), make.town(agents=5)[1]
    fixes = make.frame_of({agent: next(derive(town.track(agent), agent, [dataset], 0))[1] for agent in range(5)})
    for method in results.index:
        params, first = paper.settings(method, dataset), 4 * (method == "hgb")
        if method == "hgb":
            params["model"] = spstay.fit(fixes[fixes.agent_id < 4], truth, method="hgb", **params)
        expected = spstay.evaluate(
            spstay.detect(fixes[fixes.agent_id >= first], method, **params), truth[truth.agent_id >= first]
        )
        shared = [name for name in expected if name in results]
        assert results.loc[method, shared].to_dict() == pytest.approx(expected.loc[0, shared].to_dict())
    assert len(pd.read_csv(out / "sensitivity.csv")) == 3 * 8
    assert (pd.read_csv(out / "seconds.csv").seconds > 0).all()
    assert json.loads((out / "manifest.json").read_text())["versions"]["spark"] == spark.version


def test_a_run_resumes_but_never_from_other_settings(spark, data, tmp_path, monkeypatch):
    options = run.Options(str(data), ["sspe"], [0, 10], [1], out=str(tmp_path / "out"))
    scored, score_cells = [], run.score_cells

    def failing_once(data, cells, scratch):
        scored.append(cells[0].dataset.noise_m)
        if scored == [0, 10]:
            raise KeyboardInterrupt
        return score_cells(data, cells, scratch)

    monkeypatch.setattr(run, "score_cells", failing_once)
    with pytest.raises(KeyboardInterrupt):
        run.run(spark, options)
    first = run.run(spark, options).results
    assert scored == [0, 10, 10]
    assert run.run(spark, options._replace(noise=[10], seed=1)).results.temporal_iou[0] != first.temporal_iou[1]

    # A dataset's own file is read in place of deriving it.
    make.town(agents=2)[0].to_parquet(data / file_name(Dataset(10, 1)))
    assert run.run(spark, options).results.recall[1] < 0.5 < first.recall[1]
    assert scored == [0, 10, 10, 10, 10]


def test_mistakes_are_one_plain_message(cli, tmp_path):
    assert cli("benchmark", "--data", tmp_path) == (2, "", f"Error: There is no {TRUTH_FILE} in {tmp_path}.\n")
    assert "no method 'best'" in cli("benchmark", "--methods", "best")[2]
    (tmp_path / "job.yaml").write_text("methods: [sspe]\nnois: 5\n")
    assert "sets 'nois', which benchmark does not have" in cli("benchmark", "--config", tmp_path / "job.yaml")[2]
