"""The later stages that an operation is handed, for annotations only: importing them here would be a cycle."""

from ksrules._audit.algebra.polynomial import Poly
from ksrules._audit.algebra.translate import Atoms, Meaning, Translator
from ksrules._audit.formulas.rules.cells import Cells
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.host import Host
from ksrules._evaluate.lowering import Lowering
from ksrules._resolve.formulas import Formulas

__all__ = ["Atoms", "Cells", "Evaluator", "Folder", "Formulas", "Host", "Lowering", "Meaning", "Poly", "Translator"]
