from cpmstream.cli import main

main()
