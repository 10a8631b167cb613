"""``skprob demo``: the quick start, on a simulated farm."""

from argparse import Namespace

from sklearn.pipeline import make_pipeline

from skprob import Climatology, QuantileGBT, WindFeatures, predict_dist
from skprob._desk.charts import new_axes, save_chart
from skprob.cli._console import Console, say
from skprob.datasets import make_wind_farms
from skprob.metrics import coverage, crps
from skprob.plotting import plot_fan

_CAPACITY = 50
_TRAINING_DAYS, _TEST_DAYS, _DRAWN_DAYS = 365, 180, 7


def demo(options: Namespace, console: Console) -> None:
    """Fit on a year, and score the months after it."""
    X, y = make_wind_farms(
        n_days=_TRAINING_DAYS + _TEST_DAYS, capacity=_CAPACITY, return_X_y=True, random_state=0
    )
    split, bounds = 24 * _TRAINING_DAYS, (0, _CAPACITY)
    X_past, y_past, X_next, y_next = X[:split], y[:split], X[split:], y[split:]

    say(f"Fitting WindFeatures and QuantileGBT on {_TRAINING_DAYS} simulated days ...")
    model = make_pipeline(WindFeatures(), QuantileGBT(bounds=bounds, random_state=0))
    forecast = predict_dist(model.fit(X_past, y_past), X_next)
    baseline = Climatology(bounds=bounds).fit(X_past, y_past).predict_dist(X_next)

    score, reference = crps(y_next, forecast), crps(y_next, baseline)
    print(f"A simulated farm of {_CAPACITY} MW, over {_TEST_DAYS} days that the model has not seen")
    print(f"  CRPS                       {score:5.2f} MW (climatology: {reference:.2f} MW)")
    print(f"  Skill over climatology     {100 * (1 - score / reference):5.1f} %")
    for nominal in (50, 80, 90):
        covered = 100 * coverage(y_next, forecast, nominal / 100)
        print(f"  Coverage of {nominal} % interval  {covered:5.1f} %")

    try:
        ax = new_axes()
    except ImportError as error:
        say(f"No fan chart was drawn. {error}")
        return
    plot_fan(forecast[-24 * _DRAWN_DAYS :], y_next.rename("Power (MW)"), ax=ax)
    ax.set_title("A simulated wind farm", loc="left")
    save_chart(ax, options.plot)
    say(f"Wrote {options.plot}.")
