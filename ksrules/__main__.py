from ksrules._cli import main

main()
