"""Commented case files. Each runs by its name: `fem-bioheat run liver-rf`."""
