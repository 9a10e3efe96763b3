from spstay.cli import main

main()
