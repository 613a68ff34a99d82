import numpy as np
import pytest

from fedbai_env import InputError, load_instance
from helpers import fedbai_json, public_data

FILES = {
    "movie_countries.dat": "movieID\tcountry\n1\tNA\n2\tNA\n3\t\n4\tPeru\n",
    "movie_genres.dat": "movieID\tgenre\n1\tDrama\n1\tWar\n2\tDrama\n3\tWar\n4\tWar\n",
}
RATINGS = [(1, 4.0)] * 10 + [(2, 1.0)] * 10 + [(3, 5.0)] * 10 + [(4, 2.5)] * 10


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("user_ratedmovies.dat", "userID\tmovieID\trating\tdate_day", "7\t{}\t{}\t29"),
        ("ratings.csv", "userId,movieId,rating,timestamp", "7,{},{},964982703"),
    ],
)
def test_both_layouts(name, header, row, tmp_path):
    ratings = "\r\n".join([header, *(row.format(*rating) for rating in RATINGS)])
    for file, text in (FILES | {name: ratings}).items():
        (tmp_path / file).write_text(text)
    instance = load_instance(tmp_path)
    assert (instance.client_names, instance.arm_names) == (("NA",), ("Drama", "War"))
    assert np.array_equal(instance.means, [[50, 80]])
    assert instance.sigma == 1


def test_a_missing_file_says_where_to_get_it(tmp_path):
    with pytest.raises(InputError, match=r"movie_countries\.dat.*grouplens"):
        load_instance(tmp_path)
    for file, text in FILES.items():
        (tmp_path / file).write_text(text)
    with pytest.raises(InputError, match=r"user_ratedmovies\.dat.*grouplens"):
        load_instance(tmp_path)


def test_the_real_ratings():
    facts = fedbai_json("describe", public_data("movielens"))
    assert (facts["clients"], facts["arms"], facts["cells"]) == (28, 19, 238)
    assert facts["characteristic_time"] == pytest.approx(69.7436, abs=1e-4)
    assert "far below" in facts["warnings"][0]
