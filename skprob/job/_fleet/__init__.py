"""The steps of a job for any number of farms.

A few farms share one model in this process. More are split into groups, each of which is read,
fitted, updated and forecast by a task of its own. Only forecasts and their total come back.
"""
