from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from support import assert_close, rebuilt

import unfold
from unfold.beamforming import Rayleigh
from unfold.data import Answers, Samples, Teacher

PROBLEM = Rayleigh().problem(range(5))


@pytest.fixture
def teacher(tmp_path):
    return Teacher(unfold.WMMSE(), 5, 0.0, tmp_path)


def test_an_answer_is_computed_once(teacher):
    expected = unfold.solve(unfold.WMMSE(), PROBLEM, 5, tolerance=0)
    teacher.answer(PROBLEM)
    with mock.patch("unfold.data.teacher.solve", side_effect=AssertionError):
        assert_close(teacher.answer(PROBLEM).solution, expected.solution)


def test_the_key_holds_everything_that_an_answer_depends_on(teacher):
    wide = Rayleigh(rx=2).problem(range(5))
    for problem in (
        wide,
        rebuilt(wide, streams=2),
        rebuilt(wide, noise=2),
        rebuilt(wide, weights=2),
    ):
        teacher.answer(problem)
    for change in ({"max_iterations": 6}, {"tolerance": 0.1}, {"algorithm": unfold.WMMSE(True)}):
        replace(teacher, **change).answer(wide)
    assert len(list(teacher.cache.iterdir())) == 7


def test_the_key_holds_the_options_in_a_namespace(teacher):
    class Scaled(unfold.FastWMMSE):
        def solution(self, problem, state):
            return self.given.factor * super().solution(problem, state)

    for factor in (1.0, 0.5):
        algorithm = Scaled()
        algorithm.given = SimpleNamespace(factor=factor)
        answer = replace(teacher, algorithm=algorithm).answer(PROBLEM)
        assert_close(answer.solution, unfold.solve(algorithm, PROBLEM, 5, 0).solution)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped"])
def test_a_damaged_entry_is_rebuilt(teacher, damage):
    expected = teacher.answer(PROBLEM)
    (path,) = teacher.cache.iterdir()
    whole = path.read_bytes()
    flipped = whole[:900] + bytes([whole[900] ^ 1]) + whole[901:]
    path.write_bytes({"empty": b"", "cut": whole[:-40], "flipped": flipped}[damage])
    assert_close(teacher.answer(PROBLEM).solution, expected.solution, rtol=0)
    assert_close(np.load(path)["solution"], expected.solution, rtol=0)


def test_a_newer_cache_format_is_refused_and_kept(teacher):
    teacher.answer(PROBLEM)
    (path,) = teacher.cache.iterdir()
    np.savez(path, format=2)
    with pytest.raises(unfold.InputError, match="cache format 2"):
        teacher.answer(PROBLEM)
    assert np.load(path)["format"] == 2


def test_runs_can_share_a_cache(teacher):
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(teacher.answer, [PROBLEM] * 8))
    assert all(answer.solution.equal(answers[0].solution) for answer in answers)
    assert len(list(teacher.cache.iterdir())) == 1


def test_answers_match_their_samples_across_chunks(teacher):
    samples, indices = Samples(Rayleigh(), "train", 600), [599, 3, 256]
    expected = unfold.solve(unfold.WMMSE(), samples.problem(indices), 5, tolerance=0)
    answer = Answers(teacher, samples)[indices]
    assert_close(answer.objective, expected.objective)
    assert_close(answer.solution, expected.solution, atol=1e-6)
