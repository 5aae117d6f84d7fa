"""The values in the tables of Hinze and Quyen (2016). Each run had the true Q as its prior."""

NAMES = ("tolerance", "coefficient_l2", "coefficient_max", "state_l2", "state_h1", "state_seminorm")

#: Tables 1 and 4, by example and level. Example 1 has no seminorm.
_BY_LEVEL: dict[tuple[int, int], tuple[float, ...]] = {
    (1, 6): (0.0165, 1.0481e-3, 1.0381e-3, 0.041001, 0.20961),
    (1, 12): (0.0057, 1.3471e-4, 1.0825e-4, 0.012848, 0.070352),
    (1, 24): (0.0014, 1.6826e-5, 1.2084e-5, 4.1855e-3, 0.023265),
    (1, 48): (3.5653e-4, 2.0962e-6, 1.4577e-6, 9.8725e-4, 6.3264e-3),
    (1, 96): (8.9059e-5, 2.6177e-7, 1.8007e-7, 2.6475e-4, 1.8936e-3),
    (2, 6): (0.020795, 9.7270e-4, 6.4331e-4, 0.058024, 0.058024, 2.1247e-4),
    (2, 12): (0.005585, 1.3063e-4, 8.6203e-5, 0.014679, 0.014679, 3.7208e-5),
    (2, 24): (0.001423, 1.6639e-5, 1.1138e-5, 3.6807e-3, 3.6807e-3, 5.4592e-6),
    (2, 48): (3.5555e-4, 2.0900e-6, 1.4148e-6, 9.2086e-4, 9.2086e-4, 7.2313e-7),
    (2, 96): (8.9001e-5, 2.6157e-7, 1.7825e-7, 2.3026e-4, 2.3026e-4, 9.2168e-8),
}
#: Table 3 and the text on Example 2, by example, level and iteration.
_BY_ITERATION: dict[tuple[int, int, int], tuple[float, ...]] = {
    (1, 96, 100): (0.1875, 5.0541, 4.5433, 4.6756, 27.2404),
    (1, 96, 200): (9.8522e-3, 0.01224, 0.58589, 6.6362e-3, 0.021169),
    (1, 96, 300): (8.9476e-5, 5.8712e-7, 6.0808e-7, 2.6475e-4, 1.8936e-3),
    (1, 96, 400): (8.9386e-5, 3.0944e-7, 2.4408e-7, 2.6475e-4, 1.8936e-3),
    (2, 96, 50): (4.1052, 6.9093, 3.9500, 9.9183, 46.2302, 45.1537),
}


def published(example: int, level: int, iteration: int = 500) -> dict[str, float]:
    """Each measure's printed value, or NaN where the paper has none."""
    values = _BY_ITERATION.get((example, level, iteration), ())
    if iteration == 500:
        values = _BY_LEVEL.get((example, level), ())
    return dict.fromkeys(NAMES, float("nan")) | dict(zip(NAMES, values, strict=False))
