"""`credibility`, written again from docs/methods/credibility.md, gives the product's forecast.

The code below has the page's symbols and numbers, and shares nothing with the product. If the model changes,
change the page first, and then this file from the page.
"""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import mortality as mt

HORIZON = 30
TOLERANCE = 1e-8


def age_basis(x):
    xi = x + 8 * np.log(1 + x)
    distance = np.abs(xi - xi[:, None])
    phi = np.exp(-0.5 * (x - 50) / 50)

    def M(length):
        r = np.sqrt(3) * distance / length
        return (1 + r) * np.exp(-r)

    def G(length):
        return np.exp(-((distance / length) ** 2) / 2)

    def C(sd, length):
        return B.T @ (sd**2 * np.outer(phi, phi) * (0.3 + 0.7 * M(length))) @ B

    k = min(max(round(24 * (xi[-1] - xi[0]) / 136), 4), x.size)
    W = np.diag(np.sqrt(np.gradient(xi)))
    U = np.linalg.eigh(W @ M(8) @ W).eigenvectors[:, -k:]
    B = np.linalg.svd(np.linalg.solve(W, U), full_matrices=False).U
    A = np.column_stack([np.interp(x - np.interp(x, [20, 40], [0, 0.8]), x, unit) for unit in np.eye(x.size)])

    S = G(6) / G(6).sum(axis=1, keepdims=True)
    for row in np.flatnonzero(x >= 60):
        mean = S[row] @ xi
        S[row] *= 1 - (mean - xi[row]) * (xi - mean) / (S[row] @ (xi - mean) ** 2 + 1e-6)
    mu0 = np.interp(x, [80, 105], [-0.02, 0])
    return SimpleNamespace(x=x, k=k, B=B, F=0.9 * B.T @ A @ B, S=S, C=C, G=G, phi=phi, mu0=mu0)


def pooled_age_pattern(x, D, E):
    differences = np.diff(np.eye(x.size), 2, axis=0)
    p = np.interp(x[:-2], [0, 1, 20, 40], [0.001, 100, 1000, 100_000])

    def WH(f, q):
        return np.linalg.solve(np.diag(q + 1e-9) + differences.T @ np.diag(p) @ differences, (q + 1e-9) * f)

    a = WH(np.log((D + 0.5) / E), D + 0.5)
    for _ in range(10):
        expected = E * np.exp(a)
        a = np.clip(WH(a + np.clip((D - expected) / expected, -1, 20), expected), a - 1, a + 1)
    return a


def working(D, expected):
    """The working residuals and weights. A residual without expected deaths has the weight 0."""
    safe = np.where(expected > 0, expected, 1)
    r = (safe + 10) / safe * np.log((D + 10) / (safe + 10)) + 0.5 / (safe + 10)
    return r, expected / (1 + 0.02**2 * expected)


def filter_pass(basis, years, D, E, offset, mu, s, nu):
    """The levels, deviations, fitted deaths and updated volatilities. D and E are (year, population, age)."""
    B, F, C, k = basis.B, basis.F, basis.C, basis.k
    Su, Sv, Sw, Se = C(0.02, 15), C(0.01, 12), C(0.003, 25), C(0.007, 30)
    one, zero = np.eye(k), np.zeros((k, k))
    Phi = np.block([[one, F], [zero, F]])
    present = E.any(axis=2)
    first = present.argmax(axis=0)
    theta = np.zeros((s.size, 2 * k))
    P = [np.block([[C(0.25, 20) + C(0.4, np.inf), zero], [zero, 5 * each * Sw]]) for each in s]
    N, N_bar = np.zeros((2, s.size))
    states, fitted = np.zeros((years.size, *theta.shape)), np.zeros(D.shape)
    for t, elapsed in enumerate(np.diff(years, prepend=years[0])):
        J, gamma = np.zeros((s.size, k, k)), np.zeros((s.size, k))
        for i in range(s.size):
            for _ in range(elapsed):
                theta[i] = Phi @ theta[i] + np.append(mu, np.zeros(k))
                P[i] = Phi @ P[i] @ Phi.T + s[i] * np.block([[Sv, zero], [zero, Sw]])
            if t == first[i]:
                total = E[t, i] @ np.exp(offset[i] + B @ theta[i, :k])
                theta[i, :k] += B.sum(axis=0) * np.log((1 + D[t, i].sum()) / (1 + total))
            r, q = working(D[t, i], E[t, i] * np.exp(offset[i] + B @ theta[i, :k]))
            BQ = B.T * q
            H = one + BQ @ B @ (P[i][:k, :k] + s[i] * Se)
            J[i] = np.linalg.solve(H, BQ @ B)
            gamma[i] = np.linalg.solve(H, BQ @ r)
        seen = first < t
        u = elapsed * Su @ np.linalg.solve(one + elapsed * J[seen].sum(axis=0) @ Su, gamma[seen].sum(axis=0))
        for i in range(s.size):
            remaining = gamma[i] - J[i] @ u
            theta[i] += P[i][:, :k] @ remaining + np.append(u, np.zeros(k))
            P[i] = P[i] - P[i][:, :k] @ J[i] @ P[i][:, :k].T
            P[i] = (P[i] + P[i].T) / 2
            fitted[t, i] = E[t, i] * np.exp(offset[i] + B @ (theta[i, :k] + s[i] * Se @ remaining))
            if seen[i] and present[t, i]:
                N[i] = 0.95 * N[i] + remaining @ Sv @ remaining
                N_bar[i] = 0.95 * N_bar[i] + np.trace(J[i] @ Sv)
        states[t] = theta
    return states[..., :k], states[..., k:], fitted, np.clip(s * ((N + 5) / (N_bar + 5)) ** nu, 0.3, 30)


def effective_number(basis, years, windows, present, level, omega):
    mean_level = (level @ basis.B.T)[..., (basis.x >= 60) & (basis.x <= 89)].mean(axis=2)
    observed, between_countries = 0, 0
    for start, end in windows:
        both = present[start] & present[end]
        if both.sum() >= 2:
            p = omega[both] / omega[both].sum()
            eta = (mean_level[end] - mean_level[start])[both]
            observed += p @ (eta - p @ eta) ** 2 / (1 - p @ p)
            between_countries += 0.035**2 * ((years[end] - years[start]) / 10) ** 1.5
    correlation = max(1 - observed / between_countries, 0) if between_countries else 0
    n0 = omega.sum() ** 2 / (omega @ omega)
    return n0 / (1 + (n0 - 1) * correlation)


def common_drift(basis, years, D, present, level, fitted, s):
    omega = 1 / (s + 5000 / (D.sum(axis=(0, 2)) / present.sum(axis=0)))
    L = np.zeros((years.size, basis.k))
    for t in range(1, years.size):
        L[t] = L[t - 1] + np.average(level[t] - level[t - 1], 0, omega * present[t] * present[t - 1])
    length = min(10, max((years[-1] - years[0]) // 2, 1))
    ends = np.flatnonzero(years - length >= years[0])
    windows = [(np.flatnonzero(years <= years[end] - length)[-1], end) for end in ends]
    n = effective_number(basis, years, windows, present, level, omega)

    smooth = L @ (basis.S @ basis.B).T
    local = fitted.sum(axis=1) @ basis.G(20)
    Y = smooth + (D - fitted).sum(axis=1) @ basis.G(20) / local

    def cred(half_life, mean, sd):
        psi = (2 ** (-(years[-1] - years) / half_life) * (present @ omega))[:, None] * local / (local + 100)
        centred = years[:, None] - years @ psi / psi.sum(axis=0)
        chi = psi * centred / (psi * centred**2).sum(axis=0)
        Z = 1 / (1 + (chi**2 / local).sum(axis=0) / (sd * basis.phi) ** 2)
        return mean + Z * ((chi * Y).sum(axis=0) - mean)

    variance = np.var([(smooth[b] - smooth[a]) / (years[b] - years[a]) for a, b in windows], axis=0)
    Omega = basis.G(15) @ variance / basis.G(15).sum(axis=1)
    Z2 = 1 / (1 + Omega / (n * (0.004 * basis.phi) ** 2))
    mu1 = cred(15, basis.mu0, 0.01)
    mu2 = cred(3, mu1, 0.006)
    long = basis.mu0 + Z2 * (mu1 - basis.mu0)
    recent = mu2 - 0.5 / n * (mu2 - long)
    return SimpleNamespace(omega=omega, L=L, hist=cred(15, basis.mu0, 0.022), long=long, recent=recent)


def fit_pool(basis, panel):
    panel = panel.dropna("year", how="all").fillna(0).transpose("year", "country", "age")
    years, D, E = panel["year"].values, panel["deaths"].values, panel["exposure"].values
    present = E.any(axis=2)
    last = (years[:, None] * present).max(axis=0)
    rho = 2 ** (-np.maximum(last - years[:, None], 0) / 10)[..., None]
    a_bar = pooled_age_pattern(basis.x, (rho * D).sum(axis=(0, 1)), (rho * E).sum(axis=(0, 1)))

    a = np.tile(a_bar, (last.size, 1))
    level, _, fitted, s = filter_pass(basis, years, D, E, a, basis.B.T @ basis.mu0, np.ones(last.size), 1.5)
    drift = common_drift(basis, years, D, present, level, fitted, s)

    r, q = working(D, fitted)
    R, Q = (rho * q * r).sum(axis=0), (rho * q).sum(axis=0)
    alpha = R.sum(axis=0) / (Q.sum(axis=0) + 0.012**-2)
    a = a_bar + alpha + (R - alpha * Q) / (Q + 0.012**-2)

    level, d, fitted, s = filter_pass(basis, years, D, E, a, basis.B.T @ drift.hist, s, 1)
    drift = common_drift(basis, years, D, present, level, fitted, s)
    return SimpleNamespace(years=years, present=present, last=last, a=a, level=level, d=d, s=s, **vars(drift))


def extended_level(basis, pool, mu_bar):
    """The page's L+, by year."""
    years = pool.years
    L = {years[0]: np.zeros(basis.k)}
    for t in range(1, years.size):
        active = pool.present[(years >= years[t] - 10) & (years <= years[t])].any(axis=0)
        zeta = (pool.omega @ pool.present[t]) / (pool.omega @ active)
        elapsed = years[t] - years[t - 1]
        yearly = zeta * (pool.L[t] - pool.L[t - 1]) / elapsed + (1 - zeta) * basis.B.T @ pool.hist
        for year in range(years[t - 1] + 1, years[t] + 1):
            L[year] = L[year - 1] + yearly
    for j in range(1, HORIZON + 1):
        mu = mu_bar + 0.95**j * (pool.long - mu_bar) + 0.9**j * (pool.recent - pool.long)
        L[years[-1] + j] = L[years[-1] + j - 1] + basis.B.T @ mu
    return L


def central_forecast(basis, pool, other_sex, i):
    """Population i's log rates by (age, horizon)."""
    B, last = basis.B, pool.last[i]
    spans = [np.ptp(pool.years), np.ptp(other_sex.years)]
    L = extended_level(basis, pool, np.average([pool.long, other_sex.long], 0, spans))
    levels = pool.level[pool.years == last][0]
    d = pool.d[pool.years == last][0, i]
    if other_sex.last[i] == last:
        d = 0.8 * d + 0.2 * other_sex.d[other_sex.years == last][0, i]
    gap = B @ (levels[i] - np.average(levels, 0, pool.omega))
    closing = 0.002 * np.interp(basis.x, [80, 100], [1, 8.5])
    level, columns = levels[i], []
    for h in range(1, HORIZON + 1):
        d = basis.F @ d
        level = level + d
        closed = (1 - (1 - closing) ** h) * gap
        columns.append(pool.a[i] + B @ (level + L[last + h] - L[last] - B.T @ closed))
    return np.column_stack(columns)


def one_country():
    return mt.simulated_world(1, ages=(55, 94), years=(2005, 2019))


def ragged_pool():
    """All ages, with a late start, an early end, sexes that end apart, a missing year and missing cells."""
    panel = mt.simulated_world(3, ages=(0, 104), years=(1995, 2019), ragged=False)
    country, sex, age, year = (panel[name] for name in ("country", "sex", "age", "year"))
    missing = (
        ((country == "BRI") & (year < 2001))
        | ((country == "CAL") & (year > 2005))
        | ((country == "BRI") & (sex == "male") & (year > 2017))
        | ((sex == "female") & (year < 1997))
        | (year == 2010)
        | ((country == "AVE") & (age > 100) & (year < 2000))
    )
    return panel.where(~missing)


def two_regions():
    """Two populations that move nearly as one, and so count as fewer than two."""
    panel = one_country()
    rate = panel["rate"] * np.exp(0.003 * (panel["year"] - 2005))
    region = panel.assign(rate=rate, exposure=panel["exposure"] / 2, deaths=rate * panel["exposure"] / 2)
    return xr.concat([panel, region.assign_coords(country=["REGION"])], "country")


@pytest.mark.filterwarnings("ignore:.*stale_data")
@pytest.mark.parametrize("case", [one_country, ragged_pool, two_regions])
def test_the_methods_page_gives_credibilitys_filter_and_central_forecast(case):
    panel = case()
    fit = mt.model("credibility", cohort=False).fit(panel)
    forecast = fit.forecast(HORIZON)["rate"]

    basis = age_basis(panel["age"].values)
    pools = {sex: fit_pool(basis, panel[["deaths", "exposure"]].sel(sex=sex)) for sex in ("female", "male")}
    for sex, other_sex in (("female", "male"), ("male", "female")):
        pool = pools[sex]
        for i, country in enumerate(panel["country"].values):
            key = {"country": country, "sex": sex}
            present = pool.present[:, i]
            fitted = fit.fitted.sel(key).sel(year=pool.years[present])
            future = forecast.sel(key).sel(year=pool.last[i] + np.arange(1, HORIZON + 1))
            for of_product, of_page in (
                (np.log(fitted), (pool.a[i] + pool.level[present, i] @ basis.B.T).T),
                (fit.parameters["volatility"].sel(key), pool.s[i]),
                (np.log(future), central_forecast(basis, pool, pools[other_sex], i)),
            ):
                np.testing.assert_allclose(of_product, of_page, rtol=0, atol=TOLERANCE, equal_nan=False)
