from matrixid.cli import main

main()
