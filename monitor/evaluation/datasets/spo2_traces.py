"""Load the SpO2 that was recorded with some of the labelled nights."""

import logging
from collections.abc import Sequence

from monitor.config.recipes import RECIPES
from monitor.errors import InputError
from monitor.evaluation.datasets.folders import (
    APNEA_ECG,
    APNEA_ECG_SPO2,
    LAS_PALMAS,
    Data,
    MissingDatabaseError,
    database_folder,
    folders_of,
)
from monitor.evaluation.datasets.las_palmas import read_spo2
from monitor.events import FloatArray
from monitor.formats.oximeters.spo2_files import open_oximetry
from monitor.hrv import FeatureSpec
from monitor.training.labelled_night import LabelledNight
from monitor.training.oxygen_part import Spo2


def training_spo2(data: Data, nights: Sequence[LabelledNight], spec: FeatureSpec) -> Spo2:
    """Load the SpO2 that an oxygen part is fitted on, which is that of the Las Palmas nights.

    The result is empty for a recipe that has no oxygen part, or where the SpO2 files are missing.
    """
    own = [night for night in nights if night.database == LAS_PALMAS and RECIPES[spec.recipe].uses_oxygen]
    if not own:
        return {}
    folder = database_folder(data, LAS_PALMAS)
    if not (folder / "SAT").is_dir():
        logging.getLogger(__name__).warning(f"{folder} holds no SAT, so no model will use SpO2.")
        return {}
    return {night: read_spo2(folder, night.name) for night in own}


def las_palmas_spo2(data: Data, nights: Sequence[LabelledNight], spec: FeatureSpec) -> Spo2:
    """Load the Las Palmas nights' SpO2 for a protocol that needs it. Raise `InputError` if there is none."""
    if not (database_folder(data, LAS_PALMAS) / "SAT").is_dir():
        raise InputError(
            f"the oxygen part is fitted on {LAS_PALMAS}, which has no SAT here. Download that too."
        )
    if not (spo2 := training_spo2(data, nights, spec)):
        raise MissingDatabaseError(data, LAS_PALMAS)
    return spo2


def apnea_ecg_spo2(data: Data, nights: Sequence[LabelledNight]) -> dict[LabelledNight, FloatArray]:
    """Load the SpO2, a value for each second, of those Apnea-ECG nights that have it.

    It comes from a prepared CSV file, or else from the published records such as a01r.
    """
    folders, spo2 = folders_of(data), {}
    tables, published = folders.find(APNEA_ECG_SPO2), folders.find(APNEA_ECG)
    for night in nights:
        places = (tables, f"{night.name}.csv"), (published, f"{night.name}r.dat")
        files = [folder / name for folder, name in places if folder and (folder / name).is_file()]
        if files and night.database == APNEA_ECG:
            spo2[night] = open_oximetry(files[0]).spo2
    if not spo2:
        folders.go_without(APNEA_ECG_SPO2)
    return spo2
