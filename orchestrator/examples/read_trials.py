"""Attacks an audit's trials afterwards, with pandas.

    orchestrator audit --simulated --channel nym --sites four-continents \\
        --adversary timing --rounds 1000 --out audit
    python3 read_trials.py audit/trials.jsonl

It learns from the first half of each game who tends to come in which place, and
then guesses at the second half by the drawn key's place alone.
"""

import sys

import pandas as pd


def read(path: str) -> pd.DataFrame:
    """One row for each trial in which the adversary was inside the sender."""
    lines: pd.DataFrame = pd.read_json(path, lines=True)
    trials: pd.DataFrame = lines[["adversary", "channel", "trial"]].assign(
        place=lines["seen"].str.get("drawn"),
        receivers=lines["seen"].str.get("order").str.len(),
        picked=lines["truth"].str.get("picked"),
    )
    return trials.dropna(subset=["place"])


def attack(game: pd.DataFrame) -> float:
    """The share of the later trials that it wins."""
    lessons: pd.DataFrame = game.iloc[: len(game) // 2]
    test: pd.DataFrame = game.iloc[len(game) // 2 :]
    likeliest: pd.Series = lessons.groupby("place")["picked"].agg(
        lambda picks: picks.mode().iloc[0]
    )
    return float((test["place"].map(likeliest) == test["picked"]).mean())


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("usage: read_trials.py FOLDER/trials.jsonl")
    for (adversary, channel), game in read(sys.argv[1]).groupby(["adversary", "channel"]):
        chance: float = 1 / game["receivers"].max()
        print(f"{adversary} on {channel}: wins {attack(game):.1%}, chance {chance:.1%}")


if __name__ == "__main__":
    main()
