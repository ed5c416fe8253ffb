-- A FIFO between two clocks, with Gray-coded pointers. The oldest word is always on show.
library ieee;
use ieee.std_logic_1164.all;
use ieee.std_logic_unsigned.all;

entity async_fifo is
    generic (WIDTH : positive; ADDRESS_BITS : positive);
    port (
        write_clk, write_rst, write_en : in  std_logic;
        write_data                     : in  std_logic_vector(WIDTH - 1 downto 0);
        full                           : out std_logic;
        read_clk, read_rst, read_en    : in  std_logic;
        read_data                      : out std_logic_vector(WIDTH - 1 downto 0);
        empty                          : out std_logic);
end entity;

architecture rtl of async_fifo is
    subtype pointer is std_logic_vector(ADDRESS_BITS downto 0);
    type words is array (0 to 2 ** ADDRESS_BITS - 1) of std_logic_vector(WIDTH - 1 downto 0);
    constant ONE_LAP : pointer := "11" & (ADDRESS_BITS - 2 downto 0 => '0');

    function gray(binary : pointer) return pointer is
    begin
        return binary xor ('0' & binary(ADDRESS_BITS downto 1));
    end function;

    signal memory                                     : words;
    signal written, written_gray, taken, taken_gray   : pointer := (others => '0');
    signal written_1, written_2, taken_1, taken_2     : pointer := (others => '0');
begin
    full      <= '1' when (written_gray xor taken_2) = ONE_LAP else '0';
    empty     <= '1' when taken_gray = written_2 else '0';
    read_data <= memory(conv_integer(taken(ADDRESS_BITS - 1 downto 0)));

    writing : process (write_clk, write_rst)
    begin
        if write_rst then
            written      <= (others => '0');
            written_gray <= (others => '0');
            taken_1      <= (others => '0');
            taken_2      <= (others => '0');
        elsif rising_edge(write_clk) then
            taken_1 <= taken_gray;
            taken_2 <= taken_1;
            if write_en and not full then
                memory(conv_integer(written(ADDRESS_BITS - 1 downto 0))) <= write_data;
                written      <= written + 1;
                written_gray <= gray(written + 1);
            end if;
        end if;
    end process;

    reading : process (read_clk)
    begin
        if rising_edge(read_clk) then
            written_1 <= written_gray;
            written_2 <= written_1;
            if read_rst then
                taken      <= (others => '0');
                taken_gray <= (others => '0');
                written_1  <= (others => '0');
                written_2  <= (others => '0');
            elsif read_en and not empty then
                taken      <= taken + 1;
                taken_gray <= gray(taken + 1);
            end if;
        end if;
    end process;
end architecture;
