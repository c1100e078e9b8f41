"""Array files, their axes, and the teacher's cached solutions."""

from unfold.data.arrays import read_array
from unfold.data.file_scenario import FileScenario
from unfold.data.samples import Samples
from unfold.data.teacher import Answers, Teacher

__all__ = ["Answers", "FileScenario", "Samples", "Teacher", "read_array"]
