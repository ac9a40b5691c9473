"""The members at the observation points: how long they hold the smoothed record, and how far they are from Gaussian."""

import warnings

import numpy as np
import xarray as xr
from scipy import stats

from saltflow.geometry.grid import VARIABLES, Array
from saltflow.products.bootstrap import Bootstrap, ratio, with_interval
from saltflow.products.parts import each_layer
from saltflow.products.variables import DURATION_ETT, FLOW, PURE, described, numbering, smoothed

SIGNIFICANCE = 0.05
_NORMALITY = "Shapiro-Wilk p-value, corrected by Benjamini-Yekutieli within the lead"
CAPTURE_DEFINITION = "last lead up to which the smoothed record has stayed within one standard deviation of the mean"


def capture_times(captured: Array, leads: Array) -> Array:
    """From `[..., lead, point]`: the last lead of the unbroken run of captures that begins at lead 0, or 0."""
    return leads[np.maximum(np.cumprod(captured, axis=-2).sum(axis=-2) - 1, 0)]


def normality(members: Array) -> Array:
    """Shapiro-Wilk p-values of `[..., lead, point, member]`, corrected within each lead by Benjamini-Yekutieli.

    That correction holds under any dependence between the tests. NaN where there is nothing to test.
    """
    p_values = np.full(members.shape[:-1], np.nan)
    testable = (np.ptp(members, axis=-1) > 0) & (members.shape[-1] >= 3)
    for lead in range(members.shape[-3]):
        if (chosen := testable[..., lead, :]).any():
            samples = members[..., lead, :, :][chosen]
            with warnings.catch_warnings(action="ignore"):  # SciPy doubts its p-values past 5000 members
                raw = stats.shapiro(stats.zscore(samples, axis=-1), axis=-1).pvalue
            p_values[..., lead, :][chosen] = stats.false_discovery_control(raw, method="by")
    return p_values


def _box(ordered: Array) -> Array:
    """Whiskers and quartiles, as Tukey drew them."""
    low, median, high = np.percentile(ordered, [25, 50, 75], axis=-1, keepdims=True)
    inside = (ordered >= low - 1.5 * (high - low)) & (ordered <= high + 1.5 * (high - low))
    lowest = ordered.min(axis=-1, where=inside, initial=np.inf, keepdims=True)
    highest = ordered.max(axis=-1, where=inside, initial=-np.inf, keepdims=True)
    return np.concatenate([lowest, low, median, high, highest], axis=-1)


def _one_layer(merged: xr.Dataset, bootstrap: Bootstrap) -> xr.Dataset:
    everywhere, count = ("start", "lead", "point"), merged.sizes["member"]
    members = np.stack([merged[f"{name}_at_points"].transpose(*everywhere, "member").values for name in VARIABLES])
    in_order, by_part = ("lead", "point", "normal_quantile"), ("lead", "point", "box_part")
    p_values = normality(members)
    variables: dict[str, xr.Variable] = {}
    for name, values, p_value in zip(VARIABLES, members, p_values, strict=True):
        mean, spread, truth = (merged[f"{name}_{part}_at_points"].values for part in ("mean", "spread", "truth"))
        captured = np.abs(truth - mean) <= spread
        times = capture_times(captured, merged["lead"].values)
        standard = ratio(values - mean[..., None], spread[..., None])
        second, third, fourth = (np.mean(standard**power, axis=-1) for power in (2, 3, 4))
        ordered = np.sort(values[0], axis=-1)
        parts = {
            "captured": (everywhere, captured.astype("i1"), "1 where the spread holds the smoothed record", PURE),
            "capture_time": (("start", "point"), times, f"{CAPTURE_DEFINITION}, in ett", DURATION_ETT),
            "skewness": (everywhere, third / second**1.5, "skewness", PURE),
            "kurtosis": (everywhere, fourth / second**2 - 3, "excess kurtosis", PURE),
            "normality_p": (everywhere, p_value, _NORMALITY, PURE),
            "ordered": (in_order, ordered, "members of the first start, in order", FLOW[name]),
            "quantiles": (in_order, np.sort(standard[0], axis=-1), "the same, standardised", PURE),
            "box": (by_part, _box(ordered), "whiskers and quartiles of the first start", FLOW[name]),
        }
        for key, (along, data, meaning, quantity) in parts.items():
            variables[f"{name}_{key}"] = described(along, data, f"{name}: {meaning}", smoothed(name, key, quantity))
        estimate = bootstrap.estimate(np.asarray, times.mean(axis=1))
        meaning, quantity = f"{name}: mean capture time, in ett", smoothed(name, "mean_capture_time", DURATION_ETT)
        variables |= with_interval(f"{name}_mean_capture_time", (), estimate, meaning, quantity)
    rejected = ratio((p_values < SIGNIFICANCE).sum(axis=(0, 1, 3)), np.isfinite(p_values).sum(axis=(0, 1, 3)))
    meaning = "share of corrected tests that reject normality at 5%"
    variables["non_gaussian_share"] = described("lead", rejected, meaning, PURE)
    axes = {name: merged[name].variable for name in ("point", "point_x", "point_y")}
    axes |= numbering("normal_quantile", stats.norm.ppf((np.arange(count) + 0.5) / count), "Gaussian quantile")
    axes |= numbering("box_part", np.arange(5), "lower whisker, three quartiles, upper whisker")
    return xr.Dataset(variables, axes)


def describe_points(merged: xr.Dataset, bootstrap: Bootstrap) -> xr.Dataset:
    layers = [_one_layer(layer, bootstrap) for layer in each_layer(merged)]
    if "layer" not in merged.dims:
        return layers[0]
    order = ("percentile", "start", "lead", "layer", ...)
    return xr.concat(layers, merged["layer"], data_vars="all").transpose(*order)
