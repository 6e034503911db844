"""Every figure of a report, by the name of its files."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from sem_core.report.content import Analysis, Content
from sem_core.report.figures import canvas, effects, fits
from sem_core.report.figures.brain import brain_figure
from sem_core.report.figures.diagrams import diagrams
from sem_core.report.figures.flow import flow


def draw_all(content: Content) -> dict[str, canvas.Picture]:
    """A figure that would have nothing to show is left out."""
    with canvas.styled():
        pictures = {name: canvas.picture(figure) for name, figure in _of_study(content)}
        for analysis in content.analyses:
            its_pictures = {
                f"paths_{name}": drawn for name, drawn in diagrams(content, analysis).items()
            }
            its_pictures |= {
                name: canvas.picture(drawn) for name, drawn in _of(content, analysis) if drawn
            }
            pictures |= {f"{analysis.folder}/{name}": drawn for name, drawn in its_pictures.items()}
    return pictures


def _of_study(content: Content) -> Iterator[tuple[str, Figure]]:
    if (sampling := content.sampling) and sampling.centres:
        yield "regions", brain_figure(sampling.centres, sampling.radii, sampling.may_be_mni)
    yield from _numbered("variants", effects.variants(content))


def _of(content: Content, analysis: Analysis) -> Iterator[tuple[str, Figure | None]]:
    yield from _numbered("forest", effects.forests(content, analysis))
    if analysis.parts:
        return
    yield "flow", flow(content, analysis)
    yield "subjects", effects.subjects(content, analysis) if len(analysis.valid) else None
    yield "fit", fits.cutoffs(content, analysis)
    yield "starts", fits.starts(content, analysis)
    yield "residuals", fits.residuals(analysis)
    yield "quality", fits.quality(content, analysis)


def _numbered(name: str, figures: list[Figure]) -> Iterator[tuple[str, Figure]]:
    for index, figure in enumerate(figures, start=1):
        yield f"{name}-{index}" if index > 1 else name, figure
