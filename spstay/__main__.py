from spstay.cli import start

start()
