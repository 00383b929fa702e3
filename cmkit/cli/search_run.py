"""A run of cmsearch or cmscan: from the options to a search, and from its results to the outputs."""

import os
from functools import partial
from types import SimpleNamespace
from typing import Any

from cmkit.api.searcher import Search
from cmkit.cli.defaults import as_infernal
from cmkit.cli.options import Settings, settings_from
from cmkit.cli.progress import progress
from cmkit.cli.search_options import FILTERS
from cmkit.cli.search_outputs import Outputs
from cmkit.formats.io.sink import OutputGroup
from cmkit.kernels.runtime import jit
from cmkit.parallel import thread_count
from cmkit.searching.settings import SearchSettings

_HMM_MAX = {"hmmF1": 0.3, "hmmF2": 1.0, "hmmF3": 1.0}


def run_search(program: str, given: dict[str, Any]) -> None:
    options = SimpleNamespace(**given)
    with OutputGroup() as group:
        outputs = Outputs(program, options, group)
        settings = search_settings(given, outputs.need_alignments, SearchSettings)
        jit.before_compiling.append(partial(_compile_beside, settings))
        search = Search(options.cmfile, settings)
        with progress("searching", _expected_residues(options.seqfile), "nt") as advance:
            if program == "cmscan":
                outputs.write_by_target(search, search.by_target(options.seqfile, advance))
            else:
                outputs.write_by_model(search, search.by_model(options.seqfile, advance))
        outputs.finish()


def _compile_beside(settings: SearchSettings) -> None:
    if thread_count(settings.cpu) > 1 and not (settings.hmm_only or settings.scheduler):
        from cmkit.cli import compile_beside

        compile_beside.start()


def search_settings(given: dict[str, Any], alignments: bool, kind: type[Settings]) -> Settings:
    p_values = _p_values(SimpleNamespace(**given))
    if as_infernal():
        # There, hits are included by a score, 0 unless --incT is given, if and only if they are reported by one.
        by_score = given["score_bits"] is not None
        other = {"include_e_value": None, "include_score_bits": given["include_score_bits"] or 0.0}
        given = given | (other if by_score else {"include_score_bits": None})
    return settings_from(kind, given, alignments=alignments, p_values=p_values, bias_filter=not given["hmmmax"])


def _p_values(options: SimpleNamespace) -> dict[str, float]:
    p_values = dict(_HMM_MAX) if options.hmmmax else {}
    if options.Fmid:
        p_values |= {"F3": options.Fmid, "F4": options.Fmid}
    for name in FILTERS:
        if p_value := 1.0 if getattr(options, f"no{name}", False) else getattr(options, name):
            p_values[name] = min(p_value, 1.0)
    return p_values


def _expected_residues(path: str) -> int | None:
    """The size of a plain FASTA file, which is nearly all residues. That of other input says little."""
    if path == "-" or not os.path.isfile(path):
        return None
    with open(path, "rb") as stream:
        return os.path.getsize(path) if stream.read(1) == b">" else None
