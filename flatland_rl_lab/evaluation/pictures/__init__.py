"""Reports, replays and GIFs. A page is one file that works offline; its sources are in ``assets/``."""
