from templates.forecaster import MyForecaster
from tests.forecasters.cases import Case

CASES = [Case(MyForecaster())]
