"""SONATA spike files: `timestamps` and `node_ids` for each population."""

from typing import Any

import h5py

from brianlearn.arrays import as_ms
from brianlearn.errors import InputError
from brianlearn.files.content import Content, opening
from brianlearn.files.names import Coder, clean
from brianlearn.files.options import UNIT_OF, Options
from brianlearn.files.source import CHUNK, Chunks, Facts, Source


def populations(file: h5py.File) -> dict[str, Any]:
    """The groups that hold spikes. Before version 0.1 there was one, with `gids`."""
    spikes = file.get("spikes")
    groups = {"": spikes, **spikes} if isinstance(spikes, h5py.Group) else {}
    return {
        name: group
        for name, group in groups.items()
        if isinstance(group, h5py.Group) and "timestamps" in group
        if "node_ids" in group or "gids" in group
    }


def read(content: Content, options: Options) -> Source:
    """Where there are several populations, a unit is called population/node."""
    spikes, names, owners = Chunks(content.name), list[str](), list[str]()
    with opening(content.path, "an HDF5 file"):
        file = h5py.File(content.path, "r")
    with file:
        groups = populations(file)
        for population, group in groups.items():
            times, nodes = group["timestamps"], group.get("node_ids", group.get("gids"))
            subject = f"{content.name}: {times.name}"
            if times.shape != nodes.shape:
                raise InputError(f"{subject} has {len(times):,} spikes, but {len(nodes):,} nodes.")
            stated = UNIT_OF.get(clean(times.attrs.get("units", "")).lower())
            if not stated and (options.events is not None or not options.time_unit):
                stated = "ms"  # as the format prescribes
            scale, coder = options.spike_scale(subject, stated, [], 0), Coder(content.name, "units")
            spikes.expect(len(times))
            for first in range(0, len(times), CHUNK):
                with opening(content.path, "an HDF5 file"):
                    when, who = times[first : first + CHUNK], nodes[first : first + CHUNK]
                spikes.add(None, len(names) + coder(who), as_ms(when, scale))
            names += [f"{population}/{name}" if len(groups) > 1 else name for name in coder.names]
            owners += [population] * len(coder.names)
    units = Facts.of(f"{content.name}: its units", names, {"population": owners})
    return Source(content.name, spikes, units)
