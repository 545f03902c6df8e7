"""The designer's process keeps its model for as long as that is right."""

from support.recordings import PROJECT, ROWS, table

from dust_ros.live import jobs


def test_the_model_is_fitted_again_only_for_other_data_or_model_settings(tmp_path, monkeypatch):
    fits = []
    estimate = jobs.estimate
    monkeypatch.setattr(jobs, "estimate", lambda *arguments: fits.append(1) or estimate(*arguments))

    def fits_after(changes):
        assert "Certified" in jobs._design(PROJECT.updated(changes).to_dict(), str(tmp_path), None)["summary"]
        return len(fits)

    (tmp_path / "first.csv").write_text(table(ROWS[:150]))
    assert [fits_after({}), fits_after({"task.target.mean": 0.5}), fits_after({"model.input_lags": 1})] == [1, 1, 2]
    (tmp_path / "second.csv").write_text(table(ROWS[150:]))
    assert [fits_after({"model.input_lags": 1}), fits_after({"model.input_lags": 1})] == [3, 3]
