from spmpc.cli import main

main(prog_name="spmpc")
