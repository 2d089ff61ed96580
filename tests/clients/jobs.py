"""What the workers of RQ and Celery run."""

import os

from celery import Celery

# Celery's workers find the server in the environment.
app = Celery("jobs", broker=os.environ.get("JOBS_URL"), backend=os.environ.get("JOBS_URL"))


def square(number):
    return number * number


def divide(dividend, divisor):
    return dividend / divisor


def total(numbers):
    return sum(numbers)


app.task(square, name="square")
app.task(total, name="total")
