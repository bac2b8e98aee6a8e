"""A subject's atlas: the study's, or its own labels in the table that all subjects share."""

from contextlib import suppress
from pathlib import Path

from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Stage
from cortide.study.measures.regions import Region
from cortide.study.settings.sources import Head
from cortide.study.settings.study import Study
from cortide.study.subject.files import anatomy_of, parcel_files, region_files
from cortide.study.subject.finding import Subject
from cortide_atlases.atlas import atlas_from_subject, load_atlas, volume_atlas, with_parcels
from cortide_atlases.label_files import bare_name, is_parcel, read_labels
from cortide_atlases.label_volumes import Parcels, read_segmentation
from cortide_atlases.merging import merged
from cortide_atlases.parcellation import Atlas
from cortide_atlases.rois import Rois
from cortide_atlases.template import HEMISPHERES
from cortide_forward.anatomy import FreeSurferSubject, require_mni
from cortide_runtime.errors import InputError, listing


def subject_atlas(head: Head, subject: Subject) -> Atlas:
    return _atlas(*_atlas_arguments(head, subject), {})


def atlas_stage(head: Head, subject: Subject, inputs: Inputs) -> Stage[Atlas]:
    return Stage(_atlas, *_atlas_arguments(head, subject), inputs.of(parcel_files(head, subject)))


def regions_stage(regions: dict[str, Region], atlas: Stage[Atlas], inputs: Inputs) -> Stage[Rois]:
    return Stage(_rois, regions, atlas, inputs.of(region_files(regions)))


def _rois(regions: dict[str, Region], atlas: Stage[Atlas], _digests: dict) -> Rois:
    return {name: region.roi(atlas()) for name, region in regions.items()}


def _atlas_arguments(
    head: Head, subject: Subject
) -> tuple[str, FreeSurferSubject | None, Parcels, Parcels]:
    anatomy = anatomy_of(head, subject) if head.parcellation else None
    is_volume = anatomy and _segmentation(anatomy, str(head.parcellation))
    if is_volume and not (head.grid or head.forward):
        raise InputError(f"{head.parcellation} labels a volume. Set head.grid, such as to 5.")
    return head.parcellation or head.atlas, anatomy, head.parcel_table, head.joined


def _label_files(anatomy: FreeSurferSubject, name: str) -> list[Path]:
    return [anatomy.folder / "label" / f"{side}.{name}.annot" for side in HEMISPHERES]


def _segmentation(anatomy: FreeSurferSubject, name: str) -> Path | None:
    """The subject's label volume of this name, unless it has surface labels of that name."""
    path = anatomy.folder / "mri" / f"{name}.mgz"
    return path if path.is_file() and not _label_files(anatomy, name)[0].exists() else None


def _individual_atlas(name: str, anatomy: FreeSurferSubject) -> Atlas:
    if path := _segmentation(anatomy, name):
        return volume_atlas(name, *read_segmentation(path, require_mni(anatomy)))
    spheres = [anatomy.registered(side) for side in HEMISPHERES]
    return atlas_from_subject(name, _label_files(anatomy, name), spheres)


def _atlas(
    name: str, anatomy: FreeSurferSubject | None, table: Parcels, joined: Parcels, _digests: dict
) -> Atlas:
    if anatomy is None:
        return merged(load_atlas(name), joined)
    atlas = _individual_atlas(name, anatomy)
    return merged(with_parcels(atlas, table) if table else atlas, joined)


def _parcels_of(atlas: Atlas) -> Parcels:
    return list(zip(atlas.parcels.hemisphere, atlas.parcels.parcel, strict=True))


def _listed_parcels(name: str, anatomy: FreeSurferSubject) -> Parcels:
    if _segmentation(anatomy, name):
        return _parcels_of(_individual_atlas(name, anatomy))
    sides = zip(HEMISPHERES, _label_files(anatomy, name), strict=True)
    listed = ((side, bare_name(parcel)) for side, path in sides for parcel in read_labels(path)[1])
    return [parcel for parcel in dict.fromkeys(listed) if is_parcel(parcel[1])]


def share_parcel_table(study: Study, subjects: list[Subject]) -> None:
    """If the subjects' label files differ in their parcels or their order, give the study a table
    of all. Each subject's own task says what is amiss with its files."""
    tables: dict[FreeSurferSubject, Parcels] = {}
    for subject in subjects:
        with suppress(InputError):
            anatomy = anatomy_of(study.for_subject(subject.name).head, subject)
            if anatomy is not None and anatomy not in tables:
                tables[anatomy] = _listed_parcels(str(study.head.parcellation), anatomy)
    if len({tuple(table) for table in tables.values()}) < 2:
        return
    all_parcels = list(dict.fromkeys(parcel for table in tables.values() for parcel in table))
    shared = set.intersection(*map(set, tables.values()))
    if len(shared) < len(all_parcels) / 2:
        others = (name for side, name in all_parcels if (side, name) not in shared)
        raise InputError(
            f"head.parcellation: The subjects' parcellations differ in most of their parcels, such "
            f"as {listing(others, 4)}. Label them all with one atlas."
        )
    for settings in study.with_all_overrides():
        settings.head.set_parcel_table(sorted(all_parcels, key=lambda parcel: parcel[0]))
