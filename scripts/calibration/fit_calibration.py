"""Fit the predictor of E-value parameters to published calibrations, and measure it on families that it has not seen.

    python scripts/calibration/fit_calibration.py MODELS --samples /tmp/samples --write cmkit/calibration/predictor.json
    python scripts/calibration/fit_calibration.py MODELS --samples /tmp/samples --fresh 60 --effort 4

MODELS is a folder of calibrated Rfam models, RF*.cm or RF*.cm.gz. Those in cmkit/calibration/predictor.sources.tsv are
fitted; --choose first rewrites that list from the folder. Their samples take ten minutes, and are kept in the folder
--samples. Errors are those of tenfold cross-validation, in bits, at an E-value of 0.01 in 10 Mb. With --fresh, that
many families are sampled again at --effort, and only they are measured.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from cmkit.calibration.lines import SEED
from cmkit.calibration.predictor import GLOCAL_ANCHOR, MODES, Predictor, features_of
from cmkit.calibration.sample import DEPTHS, Sample, take_sample
from cmkit.formats.models.files import read_models
from cmkit.kernels.arrays import Floats
from cmkit.model.cm import Calibration, Model
from cmkit.model.evalues import score_of_e_value

SOURCES = Path(__file__).parents[2] / "cmkit" / "calibration" / "predictor.sources.tsv"
#: Longer models have too few glocal hits for a tail, so their published lines mean nothing.
LONGEST = 2000
TRAINING_EFFORT, FOLDS, CENTRES = 0.66, 10, 120
#: The ridge penalties of the constant, of the features and of the bumps.
PENALTIES = (0.0, 0.3, 0.05)


def choose(models: list[Model]) -> None:
    """Each family has a seed of its own, so that the errors of the samples are independent."""
    rows = [f"{m.accession}\t{m.checksum}\t{seed}\n" for seed, m in enumerate(models, 1000) if m.length <= LONGEST]
    SOURCES.write_text("accession\tchecksum\tseed\n" + "".join(rows))


def listed(models: list[Model]) -> list[tuple[Model, int]]:
    """The models that the list names, in its order, each with the seed of its sample."""
    known = {(model.accession, str(model.checksum)): model for model in models}
    rows = [line.split() for line in SOURCES.read_text().splitlines()[1:]]
    if missing := [accession for accession, checksum, _ in rows if (accession, checksum) not in known]:
        sys.exit(f"{len(missing)} models of {SOURCES} are missing or of another release, such as {missing[0]}.")
    return [(known[accession, checksum], int(seed)) for accession, checksum, seed in rows]


def kept_sample(model: Model, seed: int, folder: Path) -> Sample:
    path = folder / f"{model.accession}-{model.checksum}-{seed}.npz"
    if not path.exists():
        np.savez(path, **take_sample(model, TRAINING_EFFORT, seed, None)._asdict())
    with np.load(path) as stored:
        return Sample(int(stored["residues"]), stored["scores"], float(stored["hit_rate"]))


def outputs_of(model: Model, sample: Sample) -> list[float]:
    """What the predictor should give. The published slope is better than the sample's for the top of the tail."""
    local, scales = model.calibrations["LI"], sample.scales()[0]
    outputs = [-np.log(local.slope), *np.log(scales[1:])]
    start, slope = sample.levels()[1] + scales[1] * np.log(DEPTHS[1] / DEPTHS[0]), local.slope
    for mode in MODES:
        line = model.calibrations[mode]
        if mode[0] == "L":
            outputs += [line.tail_start - start, np.log(slope / line.slope)]
            start, slope = line.tail_start, line.slope
        else:
            outputs += [score_of_e_value(line, GLOCAL_ANCHOR, 1), -np.log(line.slope)]
        outputs.append(np.log(line.hits / line.residues))
    return outputs


def fit(features: Floats, outputs: Floats, counts: Floats) -> Predictor:
    """`counts` are the hits behind each of the first outputs, whose inverse is its sampling variance."""
    mean, deviation = features.mean(axis=0), features.std(axis=0)
    standard = (features - mean) / deviation
    centres = standard[:1]
    while len(centres) < CENTRES:
        farthest = ((standard[:, None] - centres) ** 2).sum(axis=2).min(axis=1).argmax()
        centres = np.vstack((centres, standard[farthest]))
    unfitted = Predictor(features.min(axis=0), features.max(axis=0), mean, deviation, centres, *[np.empty(0)] * 2)
    terms, penalties = unfitted.terms(features), np.repeat(PENALTIES, (1, len(mean), CENTRES))
    solver = np.linalg.solve(terms.T @ terms + np.diag(penalties), terms.T)
    weights = solver @ outputs

    left_out = (outputs - terms @ weights)[:, : len(DEPTHS)] / (1 - np.einsum("ij,ji->i", terms, solver))[:, None]
    is_large = counts[:, 1] >= np.median(counts[:, 1]) / 2
    values, vectors = np.linalg.eigh(np.cov(left_out[is_large].T) - np.diag((1 / counts[is_large]).mean(axis=0)))
    return unfitted._replace(weights=weights, covariance=vectors * np.maximum(values, 1e-4) @ vectors.T)


def threshold(line: Calibration) -> float:
    return score_of_e_value(line, 0.01, 1e7)


def report(pairs: list[tuple[Model, dict[str, Calibration]]]) -> None:
    print(f"{len(pairs)} families\nline  median   90%   mean  mu: median  hits: median ratio")
    for mode in MODES:
        both = [(lines[mode], model.calibrations[mode]) for model, lines in pairs]
        errors = np.array([threshold(ours) - threshold(theirs) for ours, theirs in both])
        median, ninetieth = np.percentile(abs(errors), [50, 90])
        location = np.median([abs(ours.location - theirs.location) for ours, theirs in both])
        hits = np.exp(np.median([abs(np.log(ours.hits / theirs.hits)) for ours, theirs in both]))
        print(f"{mode:4} {median:7.2f} {ninetieth:5.2f} {errors.mean():+6.2f} {location:11.2f} {hits:19.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", type=Path)
    parser.add_argument("--samples", type=Path, required=True)
    parser.add_argument("--write", type=Path)
    parser.add_argument("--choose", action="store_true")
    parser.add_argument("--fresh", type=int, default=0)
    parser.add_argument("--effort", type=float, default=1.0)
    arguments = parser.parse_args()
    arguments.samples.mkdir(exist_ok=True)
    models = [model for path in sorted(arguments.models.glob("RF*.cm*")) for model in read_models(path)]
    if arguments.choose:
        choose(models)
    families = [(model, kept_sample(model, seed, arguments.samples)) for model, seed in listed(models)]
    features = np.array([features_of(*family) for family in families])
    outputs = np.array([outputs_of(*family) for family in families])
    counts = np.array([sample.scales()[1] for _, sample in families])
    counts[:, 0] = [model.calibrations["LI"].hits * model.calibrations["LI"].tail_mass for model, _ in families]

    order = np.random.default_rng(0).permutation(len(families))
    folds = np.argsort(order) % FOLDS
    predictors = [fit(features[folds != fold], outputs[folds != fold], counts[folds != fold]) for fold in range(FOLDS)]
    pairs = []
    for number in order[: arguments.fresh or None]:
        model, sample = families[number]
        if arguments.fresh:
            sample = take_sample(model, arguments.effort, SEED, None)
        pairs.append((model, predictors[folds[number]].lines(features_of(model, sample), sample)))
    report(pairs)
    if arguments.write:
        fields = {name: value.round(6).tolist() for name, value in fit(features, outputs, counts)._asdict().items()}
        source = f"Fitted to the calibrations of {len(families)} Rfam models (Rfam, CC0), listed in {SOURCES.name}."
        arguments.write.write_text(json.dumps({"source": source, **fields}, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main()
