"""Reports, replays and GIFs. A page is one file that needs no network; its sources are in ``assets/``."""
