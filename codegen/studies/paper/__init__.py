"""The tables and figures of Heitel, Verschueren, Lebiedz and Diehl, computed again."""
