"""Prove a saved design's certified bound again from its own columns, with NumPy alone.

    python models/check_certificate.py design.json     # exit status 0: holds, 1: fails, 2: cannot be tried

Take any prices u on units, y on rows, and z >= 0 on sets S of units. Call one comparison of each matched set
its first; at most |S| // 2 firsts lie inside S. A set's reduced cost is its cost, less its members' u, less
y times what it adds to the rows, plus the z of each S around its first. Under a cap, S may also hold a
center's spare places, which count in |S|; its other leaves in S then pay z too. Every design costs at least

    sum u + y · limits - sum z (|S| // 2) + sum over units of min(0, least reduced cost as center or discard).

Rows that share an allowance may pass their limits by that much in all, which takes off allowance · max |y|.

No price is trusted. docs/reference/checks.md lists the rows.
Memory is linear in the units, and time quadratic.
"""

import gzip
import hashlib
import json
import sys
from collections import namedtuple

import numpy as np

# lower <= total <= upper. A comparison adds each + contrast[high] - contrast[low] + pair(center)[leaf].
Row = namedtuple("Row", "lower upper each contrast pair per_set discard", defaults=(0, 0, None, 0, 0))
INF = np.inf
CONSTANT = 2e-15  # a column whose range is within this share of its size does not vary
COLLINEAR = 1e-6  # a direction with less than this share of the largest spread is rounding error
SUM_ROUNDING = 1e-15  # of the sizes of a bound's terms
TOLERANCE = 1e-8  # of a bound: distances differ in their last digits from one machine to another
OPTIMAL, GAP_ROUNDING = 1e-6, 2e-11  # shares of the objective: the widest gap called optimal, and called 0
# All that this script knows. Anything else in a file might change the problem, so it is refused.
SETTINGS = {"dose", "covariates", "id", "distance", "weights", "missing", "caliper", "caliper_penalty"}
SETTINGS |= {"size_penalty", "objective", "set_weight", "constraints", "dose_score", "cluster"}
SETTINGS |= {"formula", "computed", "comparison_cost"}
ARGUMENTS = {
    "AntiExact": {"columns"},
    "Discard": {"max_units", "price", "keep"},
    "DoseSeparation": {"minimum"},
    "EveryPair": set(),
    "ExactMatch": {"columns"},
    "FineBalance": {"columns", "slack", "total"},
    "Forbid": {"pairs"},
    "Force": {"pairs"},
    "MaxDistance": {"limit"},
    "MaxSize": {"size"},
    "MeanBalance": {"columns", "tol", "view"},
    "MinSize": {"size"},
    "Near": {"column", "within"},
    "NearExact": {"columns", "max_mismatches"},
    "OneSided": set(),
    "QuantileBalance": {"columns", "tol", "quantiles"},
    "SetCount": {"minimum", "maximum"},
    "TargetMeans": {"targets", "tol"},
}


class Unreadable(Exception):
    """The file needs more than this script knows. `nbpmatch check` may still prove it."""


def plain(value):
    """A saved value without its tag of type. One that serves only as a label becomes text."""
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "mapping":
        return {plain(key): plain(item) for key, item in content}
    if tag == "tuple":
        return tuple(map(plain, content))
    return float(content) if tag == "float" else str(value)


def codes(values):
    """A number for each distinct value, in order of first appearance."""
    seen = {}
    return np.array([seen.setdefault(value, len(seen)) for value in values])


def close(a, b, width):
    """|a - b| <= width as the numbers were typed: 0.45 - 0.30 is within 0.15."""
    rounding = 2 * np.finfo(float).eps * (abs(a) + abs(b) + width) if width else 0
    return np.abs(a - b) <= width + rounding


class Study:
    """The problem as the file states it, by unit."""

    def __init__(self, file):
        self.settings = {name: plain(value) for name, value in file["settings"].items()}
        if unknown := sorted(self.settings.keys() - SETTINGS):
            raise Unreadable(f"it does not know the setting {unknown[0]!r}")
        if self.settings.get("comparison_cost") is not None:
            raise Unreadable("the file holds only a description of its comparison_cost")
        if self.settings.get("cluster") is not None and self.settings["cluster"] is not False:
            raise Unreadable("the units are clusters of rows")
        self.center = np.array(file["units"]["center"])
        rows = file["units"]["row"]
        self.n = len(rows)
        self.records = {plain(record["name"]): record for record in file["columns"]}
        self.values = {name: [plain(r["values"][row]) for row in rows] for name, r in self.records.items()}
        index = [range(*r["range"]) if "range" in r else list(map(plain, r["values"])) for r in file["index"]]
        labels = index[0] if len(index) == 1 else list(zip(*index, strict=True))
        ids = self.values.get(self.settings["id"]) or [labels[row] for row in rows]
        self.unit = {label: unit for unit, label in enumerate(ids)}
        self.dose = np.zeros(self.n) if self.settings["dose"] is None else self.numbers(self.settings["dose"])
        self.leaves = np.flatnonzero((self.center >= 0) & (self.center != np.arange(self.n)))
        sign = np.where(self.center >= 0, np.sign(self.dose - self.dose[self.center]), 0)
        # How often each unit is a high end in the design, less how often a low end.
        self.net_ends = sign - np.bincount(self.center[self.leaves], sign[self.leaves], self.n)
        self.points = self.read_points()
        if self.settings.get("dose_score", False) is not False:
            if file["dose_score"] is None:
                raise Unreadable("the file was saved without its dose scores")
            score = np.array(file["dose_score"], float)
            if np.ptp(score):
                self.points = np.column_stack([self.points, 5 * (score - score.mean()) / score.std(ddof=1)])

        self.fewest, self.most = 1, self.n - 1  # leaves of a center
        self.one_sided = False
        self.discards = 0  # the most that are allowed
        self.discard_cost = np.zeros(self.n)
        self.fewest_discards_first = False
        self.rows = []
        self.allowances = []  # each is a slice of the rows, and a total
        self.levels = []  # of the fine balances without slack
        self.bans = []  # each gives the units that a center may not be compared with
        self.stratum = np.zeros(self.n, int)
        stated = file["settings"]["constraints"]
        has_hard_caliper = self.settings["caliper"] is not None and self.settings["caliper_penalty"] == INF
        self.unequal_pairs = has_hard_caliper and {"type": "MaxSize", "arguments": {"size": 2}} in stated
        for each in stated:
            self.impose(each.get("type"), {key: plain(v) for key, v in each.get("arguments", {}).items()})

    def column(self, name):
        if name not in self.values:
            raise Unreadable(f"the file was saved without the column {name!r}")
        return self.values[name]

    def is_category(self, name):
        values = self.column(name)
        return "levels" in self.records[name] or any(isinstance(each, str) for each in values)

    def numbers(self, name):
        """A gap is the column's mean."""
        if self.is_category(name):
            raise Unreadable(f"the column {name!r} is not stored as numbers")
        x = np.array(self.column(name), float)
        return np.where(np.isnan(x), np.nanmean(x), x)

    def indicators(self, name):
        if not self.is_category(name):
            return [self.numbers(name)]
        levels = sorted(set(self.column(name)), key=lambda level: (level is None, str(level)))
        return [np.array([value == level for value in self.column(name)], float) for level in levels]

    def standardized(self, name):
        columns = self.indicators(name)
        if len(columns) == 2:  # one of two levels determines the other
            del columns[0]
        return [x / x.std(ddof=1) for x in columns if np.ptp(x) > 0]

    def cells(self, names):
        return codes(zip(*map(self.column, names), strict=True))

    def read_points(self):
        """Points whose Euclidean distance, or its square, is the design's distance."""
        kind, weights = self.settings["distance"], self.settings["weights"] or {}
        if kind not in ("mahalanobis", "mahalanobis_root", "rank_mahalanobis", "euclidean"):
            raise Unreadable("the file lacks the distances between sets")
        if self.settings["set_weight"] or self.settings["objective"] not in ("star", "pairwise"):
            raise Unreadable("the objective is not a sum over comparisons")
        found = []
        for name in self.settings["covariates"]:
            gaps = [] if self.is_category(name) else [np.isnan(np.array(self.column(name), float)) * 1.0]
            found += [(x, weights.get(name, 1) ** 0.5) for x in self.indicators(name) + gaps]
        found = [(x, stretch) for x, stretch in found if stretch and np.ptp(x) > CONSTANT * np.abs(x).max()]
        if not found:
            return np.zeros((self.n, 1))
        x, stretch = np.array([x for x, _ in found]).T, np.array([stretch for _, stretch in found])
        if kind == "euclidean":
            return (x - np.median(x, axis=0)) * stretch
        if kind == "rank_mahalanobis":
            # Tied values share the mean of their ranks.
            ranks = [(np.sort(c).searchsorted(c) + np.sort(c).searchsorted(c, "right")) / 2 for c in x.T]
            x = np.array(ranks).T
            stretch = stretch * x.std(axis=0) / np.arange(self.n).std()
        x = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
        _, spread, axes = np.linalg.svd(x / np.sqrt(self.n - 1), full_matrices=False)
        kept = spread > COLLINEAR * spread[0]
        return np.einsum("ij,jk->ik", x * stretch, axes[kept].T / spread[kept])

    def impose(self, kind, given):
        n, rows, dose = self.n, self.rows, self.dose
        view = given.get("view", "comparisons")  # Formats 1 and 2 name none.
        if kind in ARGUMENTS and (unknown := sorted(given.keys() - ARGUMENTS[kind])):
            raise Unreadable(f"it does not know the argument {unknown[0]!r} of {kind}")
        if kind == "MaxSize":
            self.most = min(self.most, given["size"] - 1)
        elif kind == "MinSize":
            self.fewest = max(self.fewest, given["size"] - 1)
        elif kind == "EveryPair":
            pass  # It only forbids sets, so a bound without it holds with it.
        elif kind == "OneSided":
            self.one_sided = True
        elif kind == "SetCount":
            most = INF if given["maximum"] is None else given["maximum"]
            rows.append(Row(given["minimum"] or 0, most, per_set=1))
        elif kind == "Discard":
            price, keep = given["price"], given.get("keep") or ()
            self.discards = n if given["max_units"] is None else min(given["max_units"], n)
            self.fewest_discards_first = price == INF
            if price != INF:
                self.discard_cost += self.numbers(price) if isinstance(price, str) else price
            kept = np.array(self.column(keep)) == 1 if isinstance(keep, str) else [self.unit[u] for u in keep]
            self.discard_cost[kept] = INF
        elif kind == "ExactMatch" or (kind == "NearExact" and not given["max_mismatches"]):
            self.stratum = codes(zip(self.stratum, self.cells(given["columns"]), strict=True))
        elif kind == "NearExact":
            cell = self.cells(given["columns"])
            rows.append(Row(-INF, given["max_mismatches"], pair=lambda center: cell != cell[center]))
        elif kind == "Near":
            x = self.numbers(given["column"])
            self.bans.append(lambda center: ~close(x, x[center], given["within"]))
        elif kind == "AntiExact":
            cells = np.array([self.cells([name]) for name in given["columns"]])
            self.bans.append(lambda center: (cells == cells[:, [center]]).any(axis=0))
        elif kind == "MaxDistance":
            limit = given["limit"]
            if limit == "min":  # An open limit is held at what the design achieves.
                limit = self.distances(self.leaves, self.center[self.leaves]).max(initial=0)
            self.bans.append(lambda center: self.distances(center) > limit * (1 + 1e-9))
        elif kind in ("Forbid", "Force"):
            ends = np.array([(self.unit[a], self.unit[b]) for a, b in given["pairs"]], int).reshape(-1, 2)
            ends = np.unique(np.r_[ends, ends[:, ::-1]], axis=0)

            def named(center):
                return np.isin(np.arange(n), ends[ends[:, 0] == center, 1])

            if kind == "Forbid":
                self.bans.append(named)
            else:
                rows.append(Row(len(ends) // 2, INF, pair=named))
        elif kind == "FineBalance":
            cell, slack, total = self.cells(given["columns"]), given["slack"], given.get("total", False)
            if slack == "min":
                apart = np.abs(np.bincount(cell, self.net_ends))
                slack = apart.sum() if total else apart.max()
            if total:  # the differences add up to zero, so those above zero make half of the total
                slack //= 2
                self.allowances.append((slice(len(rows), len(rows) + cell.max() + 1), slack))
            limits = (-INF, 0) if total and slack else (-slack, slack)
            rows += [Row(*limits, contrast=cell == level) for level in range(cell.max() + 1)]
            self.levels += [cell == level for level in range(cell.max() + 1) if slack == 0]
        elif kind == "MeanBalance" and (view == "slope" or (view == "weighted" and not self.unequal_pairs)):
            # These rows are no sums over comparisons. With no limits, they can take no price.
            rows += [Row(-INF, INF)] * sum(2 * len(self.standardized(name)) for name in given["columns"])
        elif kind == "MeanBalance":
            tols, scale = given["tol"], 2 if view == "weighted" else 1  # A pair weighs 2.
            if tols == "min":
                columns = [x for name in given["columns"] for x in self.standardized(name)]
                tols = max((abs(self.mean_rise(x)) for x in columns), default=0)
            for name in given["columns"]:
                tol = tols[name] if isinstance(tols, dict) else tols
                for x in self.standardized(name):
                    x = scale * (x - x.min())
                    rows += [Row(-INF, 0, -scale * tol, x), Row(0, INF, scale * tol, x)]
        elif kind == "QuantileBalance":
            parts, tol = given["quantiles"], given["tol"]
            shares = np.arange(1, parts) / parts if isinstance(parts, int) else np.array(parts)
            for x in map(self.numbers, given["columns"]):
                cuts = np.unique(np.sort(x)[(shares * (n - 1) + 1e-7).astype(int)])
                for cut in cuts[cuts < x.max()]:
                    rows += [Row(-INF, 0, -tol, x <= cut), Row(0, INF, tol, x <= cut)]
        elif kind == "DoseSeparation":
            minimum = given["minimum"]
            if minimum == "max":
                minimum = self.mean_rise(dose) if len(self.leaves) else np.ptp(dose)
            scale = dose.std() or minimum or 1
            rows.append(Row(0, INF, -minimum / scale, (dose - dose[0]) / scale))
        elif kind == "TargetMeans":
            targets, tol = given["targets"], given["tol"]
            for name in targets:
                if isinstance(targets, dict):
                    offs = [(self.numbers(name) - targets[name]) / (self.numbers(name).std(ddof=1) or 1)]
                else:
                    offs = [x - x.mean() for x in self.standardized(name)]
                for off in offs:
                    rows.append(Row(off.sum() - tol * n, INF, discard=off - tol))
                    rows.append(Row(-INF, off.sum() + tol * n, discard=off + tol))
        else:
            raise Unreadable(f"it does not know the constraint {kind or 'that is saved by name only'}")

    def mean_rise(self, x):
        """High end less low end, over the design's comparisons."""
        return self.net_ends @ (x - x.min()) / max(len(self.leaves), 1)

    def distances(self, units, others=slice(None)):
        squares = ((self.points[others] - self.points[units]) ** 2).sum(axis=1)
        return np.sqrt(squares) if self.settings["distance"] in ("euclidean", "mahalanobis_root") else squares

    def costs_from(self, center):
        """The cost of comparing the center with each unit; inf where that is not admissible."""
        cost = self.distances(center)
        if self.settings["caliper"] is not None:
            inside = close(self.dose, self.dose[center], self.settings["caliper"])
            cost[inside] += self.settings["caliper_penalty"]
        for banned in (center, self.stratum != self.stratum[center], *(ban(center) for ban in self.bans)):
            cost[banned] = INF
        return cost


def limits_on_counts(study, units):
    """What the best design's sets, extra leaves and discards lie between."""
    n = len(units)
    left_out = (study.center[units] < 0).sum()
    sets = (study.center[units] == units).sum()
    discards = [0, left_out if study.fewest_discards_first else min(study.discards, n)]
    if study.most == 1:  # pairs hold an even number of units
        discards = [n % 2, discards[1] - (n - discards[1]) % 2]
    most_extra = n - left_out - 2 * sets if study.settings["size_penalty"] == INF else INF
    sets = [np.ceil((n - discards[1]) / min(study.most + 1, n)), n // (study.fewest + 1)]
    return {"sets": sets, "extra_leaves": [0 if discards[1] else n % 2, most_extra], "discards": discards}


def needs_an_odd_one_out(study, level):
    """A balanced level has an even number of ends, so an odd one has a discard or an extra leaf."""
    hard_caliper = study.settings["caliper"] is not None and study.settings["caliper_penalty"] == INF
    doses_differ = hard_caliper or np.diff(study.dose).all()
    return level.sum() % 2 == 1 and doses_differ


def cheapest_leaves(reduced, odd_price, extra_leaf, fewest, most):
    """The least total of `fewest` to `most` leaves. The first adds its `odd_price`, the rest `extra_leaf`."""
    room = min(most, len(reduced))
    if room < fewest:
        return INF
    # A set adds the cheapest others to its first leaf. If the first is one of them, the next steps in.
    others = np.clip((reduced < -extra_leaf).sum(), fewest - 1, room - 1)
    cheapest = np.partition(reduced, others)
    next_one = cheapest[others] if others < fewest else min(cheapest[others], -extra_leaf)
    return (np.maximum(reduced, next_one) + odd_price).min() + (cheapest[:others] + extra_leaf).sum()


def bound_of(study, units, prices):
    """The bound that these prices prove for these units."""
    limits = limits_on_counts(study, units)
    on = prices["count_prices"]
    priced = [(y, row) for y, row in zip(prices["row_prices"], study.rows, strict=True) if y]
    u, zeros = np.zeros(study.n), np.zeros(study.n)
    u[units] = prices["unit_prices"]
    terms = list(u)
    terms += [y * (row.lower if y > 0 else row.upper) for y, row in priced]
    terms += [-total * np.abs(prices["row_prices"][rows]).max() for rows, total in study.allowances]
    for name, (lower, upper) in limits.items():
        if on[name]:
            terms.append(on[name] * (lower if on[name] > 0 else upper))
    # What the rows pay, at their prices, for each thing that they count.
    each, contrast, per_set, discard = (
        sum((y * getattr(row, part) for y, row in priced), zeros)
        for part in ("each", "contrast", "per_set", "discard")
    )

    size_penalty = study.settings["size_penalty"]
    extra_leaf = zeros + (size_penalty if size_penalty < INF else 0) - on["extra_leaves"]
    for price, level in zip(prices["level_prices"], study.levels, strict=True):
        if price < 0 or (price and not needs_an_odd_one_out(study, level)):
            raise ValueError("a level that needs no discard or extra leaf has a price")
        if price:
            extra_leaf[level] -= price
            discard = discard + price * level
            terms.append(price)

    odd = prices["odd_sets"]
    listed = np.array(odd["members"], int)  # -1 - j stands for the spare places of unit j
    members = np.where(listed < 0, study.n, 0) + units[np.where(listed < 0, -1 - listed, listed)]
    most = 1 if limits["extra_leaves"][1] == 0 else study.most
    around = [[] for _ in range(2 * study.n)]  # the odd sets that hold each unit, and then its spare places
    for start, size, z in zip(odd["starts"], odd["sizes"], odd["prices"], strict=True):
        inside = members[start : start + size]
        if z < 0 or len(set(inside.tolist())) != size:
            raise ValueError("an odd set has a price below zero, or lists a unit twice")
        odd_set = (inside[inside < study.n], z)
        terms.append(-z * (np.where(inside < study.n, 1, max(most - 1, 0)).sum() // 2))
        for unit in inside.tolist():
            around[unit].append(odd_set)
    if study.settings["objective"] == "pairwise" and study.most > 1:
        raise Unreadable("the objective is not a sum over comparisons")

    for center in units:
        sign = np.sign(study.dose[center] - study.dose)
        reduced = study.costs_from(center) - u - each - sign * (contrast[center] - contrast)
        reduced -= sum(y * row.pair(center) for y, row in priced if row.pair)
        odd_price = zeros.copy()
        for inside, z in around[center]:
            odd_price[inside] += z
        for inside, z in around[study.n + center]:
            reduced[inside] += z
            odd_price[inside] -= z
        options = [0.0]
        if limits["discards"][1] > 0:
            options.append(study.discard_cost[center] - u[center] - discard[center] - on["discards"])
        for side in (sign >= 0, sign <= 0) if study.one_sided else (True,):
            leaves = side & (reduced != INF)
            total = cheapest_leaves(
                reduced[leaves], odd_price[leaves], extra_leaf[center], study.fewest, most
            )
            options.append(total - u[center] - per_set[0] - on["sets"])
        terms.append(np.min(options))
    return np.maximum(np.sum(terms) - SUM_ROUNDING * np.abs(terms).sum(), 0)


def proved_bound(file):
    study = Study(file)
    apart = not study.rows and study.discards in (0, study.n)  # Nothing ties the strata together.
    part = study.stratum if apart and len(file["certificate"]["parts"]) > 1 else np.zeros(study.n, int)
    parts = zip(range(part.max() + 1), file["certificate"]["parts"], strict=True)
    return sum(bound_of(study, np.flatnonzero(part == number), prices) for number, prices in parts)


def require_consistent(file):
    """The set numbers must follow from the centers, and the gap and the status from the bound."""
    center, result = np.array(file["units"]["center"]), file["result"]
    number = np.cumsum(center == np.arange(len(center))) - 1
    if file["units"]["set"] != np.where(center < 0, -1, number[center]).tolist():
        raise ValueError("the set numbers do not follow from the centers")
    objective, bound, gap = (plain(result[name]) for name in ("objective", "bound", "gap"))
    certified = plain(result.get("certified_bound"))
    if not 0 <= (certified or 0) <= bound <= objective:
        raise ValueError("the certified bound, the bound and the objective do not ascend")
    # The gap is a share of at least the distances, and of at most the whole objective.
    is_sum = file["settings"]["objective"] == "star" and not file["settings"]["set_weight"]
    least = gap * sum(map(plain, file["leaf_distances"])) * is_sum - GAP_ROUNDING * objective
    if objective < INF and not (0 <= gap <= 1 and least <= objective - bound <= (gap + OPTIMAL) * objective):
        raise ValueError("the gap does not follow from the objective and the bound")
    statuses = ["optimal"] if gap <= OPTIMAL else ["within_gap", "time_limit"]
    if result["status"] not in statuses + (["time_limit", "supplied"] if certified is None else []):
        raise ValueError("the status does not fit the gap or the certificate")


def main(path):
    try:
        with (gzip.open if str(path).endswith(".gz") else open)(path, "rb") as stream:
            file = json.load(stream)
        checksum = file.pop("checksum")
        stated = plain(file["result"].get("certified_bound"))
        content = json.dumps(file, sort_keys=True, separators=(",", ":")).encode()
        if checksum != hashlib.sha256(content).hexdigest():
            raise ValueError("the file was changed after it was saved")
        if "gap_divisor" in file["result"]:
            raise Unreadable("its objective is a model's, or has negative costs")
        require_consistent(file)
        if stated is None:
            raise Unreadable("the file holds no certificate")
        proved = proved_bound(file)
    except (Unreadable, OSError) as reason:
        print(f"This script cannot try the certificate: {reason}. No part of the bound was checked.")
        return 2
    except (ValueError, LookupError, TypeError) as fault:
        print(f"The certificate FAILS: {fault}.")
        return 1
    holds = stated * (1 - TOLERANCE) <= proved < INF
    print(f"The certificate {'holds' if holds else 'FAILS'}: stated {stated:.10g}, proved {proved:.10g}.")
    bound, status = plain(file["result"]["bound"]), file["result"]["status"]
    if holds and bound > stated * (1 + OPTIMAL):
        print(f"The rest of the bound, up to {bound:.10g}, and the status {status!r} were NOT checked.")
    print("The sets were NOT scored or held to the constraints: `nbpmatch check` does that.")
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
