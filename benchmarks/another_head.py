"""The usual tracts of a simulated head, against the sample's carried there. It needs no data but the sample."""

import numpy as np

from figures import about, documented, error, score
from support import another_head


def main() -> None:
    rows = []
    for title, found, kappa, distance in (
        ("The product's", another_head.tracts(), score, error),
        ("The best affine map", another_head.with_the_best_affine(), about, about),
    ):
        kappas = another_head.kappas(found)
        print(f"{title}, worst:", *(f"{name} {kappas[name]:.2f}" for name in sorted(kappas, key=kappas.get)[:5]))
        errors = np.nanquantile(another_head.node_errors_mm(found), [0.5, 0.95])
        rows.append((title, kappa(np.mean(list(kappas.values()))), kappa(min(kappas.values())), *map(distance, errors)))
    documented(("Registration", "Mean kappa", "Lowest", "Nodes: median, mm", "95 % within, mm"), rows)
