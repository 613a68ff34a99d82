"""The candidates, and a site's private work: scoring them on its own part of the digits."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import ShuffleSplit, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

SITES = ["site-0", "site-1", "site-2"]
MODELS = {
    "svm": SVC(gamma=0.001),
    "neighbours": KNeighborsClassifier(),
    "ridge": RidgeClassifier(),
    "naive-bayes": GaussianNB(),
    "tree": DecisionTreeClassifier(),
}


def scores(site, model, pulls):
    """The accuracy on each of ``pulls`` random splits. They are fresh, and so independent."""
    images, labels = load_digits(return_X_y=True)
    own = np.arange(len(labels)) % len(SITES) == SITES.index(site)
    splits = ShuffleSplit(pulls, test_size=0.25)
    return cross_val_score(MODELS[model], images[own], labels[own], cv=splits, error_score="raise")
