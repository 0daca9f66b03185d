"""What a tariff's report and its workbook tell an auditor."""

from credibly.pricing.model.definition import current_of, prior_texts
from credibly.pricing.model.families import FAMILIES
from credibly.pricing.model.fit import FitRecord, of_peril
from credibly.pricing.tariff.rating_tables import RatingTables


def fit_notes(tariff: RatingTables) -> list[str]:
    return [of_peril(peril, note) for peril, fit in tariff.fits.items() for note in fit.notes]


def tariff_audit(tariff: RatingTables) -> dict[str, str]:
    rows = {"Read from": str(tariff.origin)} if tariff.origin else {}
    rows |= {"Compared with": tariff.current_name} if tariff.current_name else {}
    for peril, fit in tariff.fits.items():
        rows |= {of_peril(peril, item): text for item, text in _fit_audit(fit).items()}
    return rows


def _fit_audit(fit: FitRecord) -> dict[str, str]:
    audit, rows = fit.audit, {}
    for name, part in fit.parts.items():
        family = FAMILIES[part.family].description
        rows[name.replace("_", " ").capitalize()] = f"{getattr(fit.model, name)} ({family})"
        if name in fit.dispersions:
            rows[f"Dispersion of {name.replace('_', ' ')}"] = fit.dispersions[name]
        if part.capping is not None:
            rows["Large losses"] = (
                f"{part.capping.claims:,} capped at {part.capping.cap:,.6g}; loading "
                f"{part.capping.loading.mean() - 1:.2%}"
            )
    rows["Exposure"] = fit.model.exposure or "one year a row"
    rows["Exposure"] += f", in {fit.model.exposure_unit}" if fit.model.exposure_unit else ""
    if maps := [
        f"{c}: {len(m.names):,} areas, {len(m.pairs):,} borders" for c, m in fit.maps.items()
    ]:
        rows["Map"] = "; ".join(maps)
    if given := prior_texts(fit.model):
        rows["Priors given"] = "; ".join(f"{key} = {text}" for key, text in given.items())
    if current := current_of(fit.model):
        rows["Starts from"] = current.name + f", SHA-256 {current.checksum}" * bool(
            current.checksum
        )
    if factors := fit.model.development:
        rows["Development"] = "; ".join(f"{year}: {factor:.6g}" for year, factor in factors.items())
    if fit.model.prior_fit is not None:
        count, years, _ = fit.model.prior_fit.totals
        rows["Earlier fit"] = f"Priors from a fit to {count:,} rows, {years:,.1f} years"
    for label, (name, checksum) in zip(("Data", "Claims"), audit.checksums.items(), strict=False):
        rows[label] = f"{name}, SHA-256 {checksum}"
    rows["Rows of data"] = f"{audit.rows:,} read, {audit.rows - audit.rows_used:,} left out"
    rows["Method"] = fit.model.method
    if fit.is_sampled:
        draws = next(iter(fit.parts.values())).draws // audit.chains
        rows["Method"] += f", {audit.chains} chains of {draws:,} draws"
    rows["Seed"] = str(audit.seed)
    rows["Converged"] = "yes" if fit.converged else "no"
    rows["Fitted with"] = f"credibly {audit.version}"
    return rows
