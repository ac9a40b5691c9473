"""Which of a file's times is that at which a variable's values hold."""

import re

import xarray as xr

from saltflow.sources.conventions import dimensions, units, variables

_NAMES = "time|t|times|date|ocean_time|scrum_time|time_counter|valid_time"
_REFERENCES = r"forecast_reference_time|ref(erence)?_?time\d*|(init|analysis|run|base)_?time|time_?(run|ref)"
_PERIODS = "forecast_period|lead_?time"


def _is_time(name: object, variable: xr.Variable) -> bool:
    named = variables.goes_by(_NAMES, name, variable) or dimensions.declared_axis(variable) == "t"
    return named or " since " in str(variable.attrs.get("units", "")).lower()


def _plus(reference: xr.DataArray, period: xr.DataArray) -> xr.DataArray | None:
    unit = units.in_si(units.stated(reference).split(" since ")[0], "time")
    if not unit or (reference.size > 1 and period.size > 1 and reference.dims != period.dims):
        return None
    total = reference.variable.astype(float) + period.variable * (units.factor(period, "time", ignore=False) / unit)
    return xr.DataArray(total.squeeze(), name=reference.name).assign_attrs(reference.attrs)


def valid_time(dataset: xr.Dataset, field: xr.DataArray) -> xr.DataArray | None:
    """A scalar, or along one of the field's dimensions. A forecast's reference time counts only with its period."""
    near = {name: each for name, each in dataset.variables.items() if each.ndim < 2 and {*each.dims} <= {*field.dims}}
    references, periods = (
        [name for name, each in near.items() if variables.goes_by(pattern, name, each)]
        for pattern in (_REFERENCES, _PERIODS)
    )
    times = [name for name, each in near.items() if name not in references + periods and _is_time(name, each)]
    if not times:
        if references and periods:
            return _plus(dataset[references[0]], dataset[periods[0]])
        return dataset[references[0]] if references else None
    own = str(field.encoding.get("coordinates", field.attrs.get("coordinates", ""))).split()
    snapshot = not variables.is_averaged(field)

    def fitness(name: object) -> tuple[bool, ...]:
        declared = near[name].attrs.get("standard_name") == "time"
        # XIOS, which writes NEMO's files, has time_instant for snapshots and time_centered for means.
        instant = "instant" in str(name).lower()
        return (
            near[name].size > 1,
            instant and (variables.is_snapshot(field) or (snapshot and name in own)),
            declared and name in own and not instant,
            name in field.dims,
            declared,
            bool(re.fullmatch(_NAMES, str(name).lower())),
        )

    return dataset[max(times, key=fitness)]
